mod hostile;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use xtensa_fdpic_remote::{
    Action, Motion, PACKET_SIZE, Point, PointKind, Received, Receiver, Request, signal,
};

const SAMPLES: [&str; 12] = [
    "qSupported:multiprocess+;swbreak+;exec-events+",
    "vCont;r10,20:p1.2;C0e:p1.3;c:p1.-1",
    "M3d800000,2:2df0",
    "X3d800000,2:}\x03a",
    "Z2,3d800010,4",
    "P2d=01000042",
    "qXfer:fdpic:read:interp:0,400",
    "QPassSignals:e;14;",
    "qRcmd,636f7079",
    "vFile:open:2f61,0,1c0",
    "vFile:pread:5,400,0",
    "Hgp1.2",
];

fn outcomes(bytes: &[u8]) -> Vec<Received> {
    let mut receiver = Receiver::default();
    bytes.iter().map(|byte| receiver.take(*byte)).filter(|outcome| *outcome != Received::Nothing).collect()
}

#[test]
fn packets_are_found_among_noise_and_damage() {
    use Received::{Damaged, Interrupt, Packet};
    assert_eq!(
        outcomes(b"+\r\n$g#67\x03$g#68$g#6x$cut$\x03#03"),
        [Packet, Interrupt, Damaged, Damaged, Packet]
    );
    assert_eq!(outcomes(&hostile::framed(&[b'a'; PACKET_SIZE])), [Packet]);
    assert_eq!(outcomes(&hostile::framed(&[0; PACKET_SIZE + 1])), [Damaged]);
}

#[test]
fn requests_have_their_fields() {
    let parse = |index: usize| Request::parse(SAMPLES[index].as_bytes());
    assert_eq!(parse(0), Request::Greeting { names_processes: true, follows_exec: true });
    let Request::Resume(actions) = parse(1) else { panic!("{:?}", parse(1)) };
    let expected = [
        Action { thread: Some(2), motion: Motion::Step { start: 0x10, end: 0x20 }, signal: 0 },
        Action { thread: Some(3), motion: Motion::Continue, signal: 14 },
        Action { thread: None, motion: Motion::Continue, signal: 0 },
    ];
    assert!(actions.eq(expected));
    assert!(matches!(parse(3), Request::WriteMemory { address: 0x3d80_0000, data } if data.eq(*b"#a")));
    assert_eq!(parse(4), Request::Insert(Point { kind: PointKind::Write, address: 0x3d80_0010, size: 4 }));
    assert_eq!(parse(5), Request::WriteRegister { number: 45, value: 0x4200_0001 });
    assert!(matches!(parse(7), Request::PassSignals(numbers) if numbers.eq([14, 20])));
}

#[test]
fn a_request_with_any_bad_part_is_refused_whole() {
    for text in [
        "m10",
        "m100000000,1",
        "M0,2:00",
        "M0,1:0g",
        "X0,1:}",
        "Xffffffff,2:ab",
        "Z0,10,0",
        "vCont;c;q",
        "vCont;",
    ] {
        assert_eq!(Request::parse(text.as_bytes()), Request::Malformed, "{text}");
    }
    for text in ["", "kill", "Done", "qCRC:0,1", "Z9,0,1"] {
        assert_eq!(Request::parse(text.as_bytes()), Request::Unknown, "{text}");
    }
}

#[test]
fn each_signal_has_its_own_number_in_the_protocol() {
    // SIGBUS, SIGUSR1, SIGCHLD, SIGSTOP, and the first, second and last real-time signals.
    assert_eq!([7, 10, 17, 19, 32, 33, 64].map(signal::to_gdb), [10, 30, 20, 17, 77, 45, 78]);
    assert!((0..=64).all(|number| signal::from_gdb(signal::to_gdb(number)) == number));
}

#[test]
fn a_run_of_any_length_survives() {
    for byte in *b"0}*" {
        (0..220).for_each(|length| hostile::check(&vec![byte; length]));
    }
}

proptest! {
    #![proptest_config(Config { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_requests_break_no_promise(
        sample in select(&SAMPLES[..]),
        changes in prop::collection::vec((any::<Index>(), select(&b"0f,:;.}*$#-p\xff"[..]), 0..3usize), 0..4),
    ) {
        let mut payload = sample.as_bytes().to_vec();
        for (place, byte, count) in changes {
            let place = place.index(payload.len());
            payload.splice(place..=place, vec![byte; count * count]);
        }
        hostile::check(&payload);
        hostile::check(&hostile::framed(&payload));
    }
}
