//! What must hold for any bytes from gdb's side. The fuzz target `remote` checks the same.

use xtensa_fdpic_remote::{FileRequest, PACKET_SIZE, Received, Receiver, Request, escape, frame};

pub fn framed(payload: &[u8]) -> Vec<u8> {
    let sum = payload.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte));
    [b"$", payload, format!("#{sum:02x}").as_bytes()].concat()
}

/// The input is taken as a stream, as one payload, and as data to send.
pub fn check(input: &[u8]) {
    let mut receiver = Receiver::default();
    for (index, byte) in input.iter().enumerate() {
        if receiver.take(*byte) == Received::Packet {
            let sent = framed(receiver.payload());
            assert!(input[index + 1 - sent.len()..=index].eq_ignore_ascii_case(&sent));
            check_request(receiver.payload());
        }
    }
    // Nothing keeps the next packet from getting through.
    assert_eq!(b"$g#67".map(|byte| receiver.take(byte))[4], Received::Packet);
    assert_eq!(receiver.payload(), b"g");

    check_request(input);
    check_reply(&input[..input.len().min(PACKET_SIZE / 2)]);
}

/// What the server takes for granted of a request.
fn check_request(payload: &[u8]) {
    match Request::parse(payload) {
        Request::WriteMemory { address, data } => {
            let stated = payload.split(|byte| b",:".contains(byte)).nth(1).unwrap();
            let size = u32::from_str_radix(str::from_utf8(stated).unwrap(), 16).unwrap();
            assert_eq!(data.count(), size as usize);
            assert!(address.checked_add(size).is_some());
        }
        Request::Insert(point) | Request::Remove(point) => {
            assert!(point.size != 0 && point.address.checked_add(point.size - 1).is_some());
        }
        Request::Resume(actions) => {
            let listed = payload.split(|byte| *byte == b';').skip(1).filter(|action| !action.is_empty());
            assert_eq!(actions.count(), listed.count());
        }
        Request::PassSignals(numbers) => assert!(numbers.count() < payload.len()),
        Request::Monitor(data) | Request::File(FileRequest::Open { path: data, .. }) => {
            assert!(data.count() <= payload.len() / 2);
        }
        _ => {}
    }
}

/// gdb gets back what was sent.
fn check_reply(data: &[u8]) {
    let (mut payload, mut packet, mut received) = (Vec::new(), Vec::new(), Vec::new());
    data.iter().for_each(|byte| escape(*byte, |byte| payload.push(byte)));
    frame(&payload, |byte| packet.push(byte));
    let body = &packet[1..packet.len() - 3];
    assert!(packet == framed(body) && body.len() <= payload.len());
    assert!(!body.contains(&b'$') && !body.contains(&b'#'));

    let mut bytes = body.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'*' => received.extend(vec![*received.last().unwrap(); usize::from(bytes.next().unwrap() - 29)]),
            _ => received.push(*byte),
        }
    }
    assert_eq!(received, payload);
    let request = [format!("X0,{:x}:", data.len()).into_bytes(), payload].concat();
    assert!(
        matches!(Request::parse(&request), Request::WriteMemory { data: read, .. } if read.eq(data.iter().copied()))
    );
}
