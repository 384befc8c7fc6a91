//! Partition tables and whole flashes as people keep them.

use xtensa_fdpic_image::flash::{Flash, Partition, TABLE_OFFSET, read_table};
use xtensa_fdpic_image::{Format, RootImage, Storage, cramfs};

use crate::samples::{CSV, board_flash, file, folder_of, tree};

fn places(table: &[u8]) -> Vec<(String, usize, usize)> {
    assert_eq!(Format::of(table), Format::PartitionTable, "{}", table.escape_ascii());
    read_table(table).unwrap().into_iter().map(|it| (it.name.to_lowercase(), it.offset, it.size)).collect()
}

#[test]
fn a_csv_gives_the_same_table_however_it_was_saved() {
    let expected = [
        ("nvs", 0x9000, 0x6000),
        ("phy_init", 0xf000, 0x1000),
        ("factory", 0x1_0000, 0xa_0000),
        ("etc", 0xb_0000, 0x7_0000),
        ("linux", 0x12_0000, 0x36_0000),
        ("rootfs", 0x48_0000, 0x30_0000),
    ];
    let quoted = |line: &str| format!("\"{}\"\n", line.replace(',', "\",\""));
    let texts = [
        CSV.into(),
        CSV.replace('\n', "\r\n"),
        CSV.replace('\n', "\r"),
        format!("\u{feff}{CSV}"),
        format!("sep=;\n{}", CSV.replace(',', ";").replace('\n', ";;\n;;;;;\n\n")),
        CSV.replace(',', "\t"),
        CSV.to_uppercase(),
        CSV.replace(',', ";").replace("0x480000;", "4.718.592;").replace("4K", "4096,0"),
        CSV.lines().map(quoted).collect(),
        CSV.replace("# Name", "My board,,,\nName"),
        CSV.replace("4K,", "4K # it's \"small, really").trim_end().into(),
    ];
    let utf16 = format!("\u{feff}{CSV}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let binary = Flash::erased(read_table(CSV.as_bytes()).unwrap()).bytes()[TABLE_OFFSET..].to_vec();
    for table in texts.map(String::into_bytes).into_iter().chain([
        utf16,
        binary,
        [b"# caf\xe9\n", CSV.as_bytes()].concat(),
    ]) {
        assert_eq!(places(&table), expected.map(|(name, offset, size)| (name.into(), offset, size)));
    }
}

#[test]
fn a_table_may_list_the_bootloader_and_itself() {
    let text = b"bootloader, bootloader, primary, N/A, N/A\ntable, partition_table, primary, N/A, N/A\nrootfs, data, , , 1M";
    let expected = [
        ("bootloader".into(), 0, 0x8000),
        ("table".into(), 0x8000, 0x1000),
        ("rootfs".into(), 0x9000, 1 << 20),
    ];
    assert_eq!(places(text), expected);
    assert_eq!(places(&Flash::erased(read_table(text).unwrap()).bytes()[TABLE_OFFSET..]), expected);
}

#[test]
fn a_mistake_in_a_table_is_named_with_its_line() {
    for (old, new, cause) in [
        ("640k", "1.5M", "line 4: the size \"1.5M\" is not a number"),
        ("640k,", "655,360", "line 4: the flags \"360\" are a number"),
        ("640k", "", "line 4: the partition factory has no size"),
        ("app,", "ap,", "line 4: the type \"ap\" is not"),
        ("1152K", "1M", "line 6: the partition linux overlaps etc, which lies from 0xb0000 to 0x120000"),
        ("3M", "300M", "line 7: the partition rootfs has 314572800 bytes at 0x480000, which no flash has"),
        ("etc,", "nvs,", "line 5: the partition nvs is there twice"),
        (
            "nvs,      data, nvs,     ,        0x6000,",
            "nvs data nvs",
            "line 2: \"nvs data nvs\" is not a row",
        ),
    ] {
        let error =
            read_table(CSV.replace(old, new).replace('\n', "\r\n").as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let mut table = board_flash().bytes()[TABLE_OFFSET..].to_vec();
    assert!(read_table(&table[..50]).unwrap_err().to_string().ends_with("within the row at 0x20"));
    table[64] = 1;
    assert!(read_table(&table).unwrap_err().to_string().ends_with("a bad row at 0x40"));
}

#[test]
fn the_root_is_found_by_its_content_and_two_are_both_named() {
    let names = [("apps", 0x1_0000), ("slot_a", 0x2_0000), ("slot_b", 0x3_0000)];
    let mut flash = Flash::erased(names.map(|(name, offset)| Partition::new(name, offset, 0x1_0000)).into());
    let root = cramfs::write(&tree()).unwrap();
    flash
        .write("apps", &cramfs::write(&folder_of([("app", file("", Storage::Compressed))])).unwrap())
        .unwrap();
    flash.write("slot_b", &root).unwrap();
    assert_eq!(flash.root().unwrap().name, "slot_b");
    flash.write("slot_a", &root).unwrap();
    assert!(flash.root().unwrap_err().to_string().contains("slot_a and slot_b, and each could be the root"));
    assert!(
        flash.choose_root(Some("slot")).unwrap_err().to_string().ends_with("only apps, slot_a and slot_b")
    );
    flash.choose_root(Some("slot_a")).unwrap();
    assert_eq!(flash.root().unwrap().offset, 0x2_0000);
}

#[test]
fn intel_hex_is_read_and_keeps_its_gaps() {
    let mut flash = board_flash();
    flash.write("rootfs", &cramfs::write(&tree()).unwrap()).unwrap();
    let text = String::from_utf8(flash.to_hex().unwrap()).unwrap();
    assert!(text.starts_with(":020000040000FA\n:20800000AA5040") && text.ends_with(":00000001FF\n"));
    for saved in [text.clone(), format!("\u{feff}{}\r\n", text.to_lowercase().replace('\n', "\r\n"))] {
        let image = RootImage::read(saved.into()).unwrap();
        let again = image.flash.unwrap();
        assert!(image.volume.root == tree() && again.to_hex().unwrap() == text.as_bytes());
        assert!(!again.includes(again.find("etc").unwrap()));
    }
    let cause = |text: &str| RootImage::read(text.into()).err().unwrap().to_string();
    assert!(cause(&text.replacen("AA50", "AB50", 1)).starts_with("is damaged in line 2: "));
    assert!(
        cause(text.trim_end_matches(":00000001FF\n"))
            .starts_with("is cut short: it has no end record after line")
    );
}
