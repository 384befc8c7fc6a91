/* Ends the text segment with bytes that the file does not hold. */
SECTIONS { .zeros : { *(.zeros) } } INSERT AFTER .eh_frame;
