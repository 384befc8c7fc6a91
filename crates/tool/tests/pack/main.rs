mod command;
mod layout;
mod sample;
