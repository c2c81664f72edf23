//! The progress bar of long statements, on a terminal only.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use orthoql::Control;
use parking_lot::{Condvar, Mutex};

/// Shorter statements show no bar.
const DELAY: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(100);
const STEPS: u64 = 1000;

/// Owns the thread that draws. The thread starts with the first statement and ends on drop.
pub struct Progress {
    bar: Arc<Bar>,
    enabled: bool,
    started: bool,
}

#[derive(Default)]
pub struct Bar {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    watched: Option<(Control, Instant)>,
    shown: Option<ProgressBar>,
    closed: bool,
}

impl Progress {
    pub fn new() -> Self {
        Progress { bar: Arc::default(), enabled: io::stderr().is_terminal(), started: false }
    }

    pub fn bar(&self) -> Arc<Bar> {
        self.bar.clone()
    }

    pub fn watch(&mut self, control: &Control) {
        if !self.enabled {
            return;
        }
        self.bar.state.lock().watched = Some((control.clone(), Instant::now()));
        self.bar.changed.notify_one();
        if !self.started {
            let bar = self.bar();
            self.started = thread::Builder::new().name("progress".into()).spawn(move || bar.draw()).is_ok();
        }
    }

    /// Takes the bar off the screen before it returns.
    pub fn stop(&self) {
        let mut state = self.bar.state.lock();
        state.watched = None;
        if let Some(shown) = state.shown.take() {
            shown.finish_and_clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.state.lock().closed = true;
        self.bar.changed.notify_one();
    }
}

impl Bar {
    /// Hides the bar while `print` writes to the terminal.
    pub fn aside(&self, print: impl FnOnce()) {
        match &self.state.lock().shown {
            Some(shown) => shown.suspend(print),
            None => print(),
        }
    }

    fn draw(&self) {
        let mut state = self.state.lock();
        while !state.closed {
            let Some((control, start)) = &state.watched else {
                self.changed.wait(&mut state);
                continue;
            };
            let (share, elapsed) = (control.progress(), start.elapsed());
            if elapsed >= DELAY {
                let template = if share.is_some() { "{bar:40} {percent:>3}% {elapsed}" } else { "{spinner} {elapsed}" };
                let shown = state.shown.get_or_insert_with(|| ProgressBar::new(STEPS).with_elapsed(elapsed));
                shown.set_style(ProgressStyle::with_template(template).expect("the template is well formed"));
                shown.set_position((share.unwrap_or(0.0) * STEPS as f64) as u64);
                shown.tick();
            }
            self.changed.wait_for(&mut state, TICK);
        }
    }
}
