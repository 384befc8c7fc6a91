//! Drives a headless Chromium through its DevTools protocol, over a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;
use xtask::apt;

const PACKAGE: &str = "chromium-headless-shell";
/// Names another Chromium.
const VARIABLE: &str = "CHROMIUM";
const FLAGS: &str = "--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync --window-size=1280,800";
/// Chromium wants the pipes as 3 and 4. The time limit ends a test that would hang.
const SCRIPT: &str = r#"exec timeout 300 "$@" 3<&0 4>&1 < /dev/null > /dev/null 2>&1"#;

pub struct Browser {
    child: Child,
    commands: ChildStdin,
    replies: BufReader<ChildStdout>,
    session: Option<String>,
    /// What it has said unasked.
    pub events: Vec<Value>,
    _profile: TempDir,
}

impl Browser {
    /// With one empty tab, and no network.
    pub fn start() -> Result<Self> {
        let program = match env::var_os(VARIABLE) {
            Some(program) => program,
            None => apt::ensure(&[PACKAGE]).map(|()| PACKAGE.into())?,
        };
        let (mut shell, profile) = (Command::new("sh"), tempfile::tempdir()?);
        shell.args(["-c", SCRIPT, "sh"]).arg(program).args(FLAGS.split_whitespace());
        shell.arg(format!("--user-data-dir={}", profile.path().display()));
        // It refuses to start as the superuser otherwise.
        shell.args((fs::metadata("/proc/self")?.uid() == 0).then_some("--no-sandbox"));
        let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (commands, replies) =
            child.stdin.take().zip(child.stdout.take()).context("the browser has no pipes")?;
        let mut browser = Self {
            child,
            commands,
            replies: BufReader::new(replies),
            session: None,
            events: Vec::new(),
            _profile: profile,
        };

        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}))?;
        let attached =
            browser.call("Target.attachToTarget", json!({"targetId": tab["targetId"], "flatten": true}))?;
        browser.session = attached["sessionId"].as_str().map(Into::into);
        for domain in ["Page", "Runtime", "Network", "Log"] {
            browser.call(&format!("{domain}.enable"), json!({}))?;
        }
        let offline =
            json!({"offline": true, "latency": 0, "downloadThroughput": -1, "uploadThroughput": -1});
        browser.call("Network.emulateNetworkConditions", offline)?;
        Ok(browser)
    }

    fn receive(&mut self) -> Result<Value> {
        let mut message = Vec::new();
        self.replies.read_until(0, &mut message)?;
        Ok(serde_json::from_slice(message.strip_suffix(&[0]).context("the browser has ended")?)?)
    }

    fn call(&mut self, method: &str, parameters: Value) -> Result<Value> {
        let mut command = json!({"id": 1, "method": method, "params": parameters});
        self.session.iter().for_each(|session| command["sessionId"] = session.as_str().into());
        write!(self.commands, "{command}\0")?;
        loop {
            let mut message = self.receive()?;
            if message["id"] == 1 {
                ensure!(message["error"].is_null(), "{method}: {}", message["error"]);
                return Ok(message["result"].take());
            }
            self.events.push(message);
        }
    }

    /// Returns once the page has loaded. Only its own events are kept.
    pub fn open(&mut self, url: &str) -> Result<()> {
        self.events.clear();
        self.call("Page.navigate", json!({"url": url}))?;
        while !self.events.iter().any(|event| event["method"] == "Page.loadEventFired") {
            let event = self.receive()?;
            self.events.push(event);
        }
        Ok(())
    }

    pub fn evaluate(&mut self, expression: &str) -> Result<Value> {
        let mut reply =
            self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}))?;
        ensure!(reply["exceptionDetails"].is_null(), "{expression}: {}", reply["result"]["description"]);
        Ok(reply["result"]["value"].take())
    }

    /// With the mouse, in the middle of the element that an expression gives.
    pub fn click(&mut self, element: &str) -> Result<()> {
        let middle = self.evaluate(&format!(
            "(it => [it.x + it.width / 2, it.y + it.height / 2])({element}.getBoundingClientRect())"
        ))?;
        ["mousePressed", "mouseReleased"].into_iter().try_for_each(|kind| {
            let event =
                json!({"type": kind, "x": middle[0], "y": middle[1], "button": "left", "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event).map(drop)
        })
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.session = None;
        let _ = self.call("Browser.close", json!({}));
        let _ = self.child.wait();
    }
}
