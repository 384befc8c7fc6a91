//! Xtensa, its FDPIC ABI, and the ESP32-S3's two buses. The code in asm/ has the other half of these layouts.

pub mod buses;
pub mod descriptor;
pub mod load_map;
pub mod relocation;
pub mod tls;
