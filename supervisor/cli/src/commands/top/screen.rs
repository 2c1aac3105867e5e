//! Draws text on the terminal's alternate screen, and restores the terminal afterwards.
//!
//! This uses rustix because nix lacks two things: a safe way to read the window's size, and a `Termios` that keeps the
//! flags it does not know, so that the terminal is restored exactly.

use crate::output::{self, CommandResult};
use rustix::termios::{self, LocalModes, OptionalActions, Termios};
use std::io::{stdin, stdout};

const ENTER_ALTERNATE_SCREEN: &str = "\x1b[?1049h";
const LEAVE_ALTERNATE_SCREEN: &str = "\x1b[?1049l";
const HIDE_CURSOR: &str = "\x1b[?25l";
const SHOW_CURSOR: &str = "\x1b[?25h";
const CURSOR_TO_TOP_LEFT: &str = "\x1b[H";
const CLEAR_REST_OF_LINE: &str = "\x1b[K";
const CLEAR_REST_OF_SCREEN: &str = "\x1b[J";
const DIM: &str = "\x1b[2m";
const RESET_STYLE: &str = "\x1b[0m";

/// The rows and columns to assume if the terminal reports no usable size.
const FALLBACK_SIZE: (usize, usize) = (24, 120);

/// While this exists, the alternate screen is shown, and keys are read as they are pressed and are not echoed.
pub struct Screen {
    /// The settings to restore, if standard input is a terminal.
    original_settings: Option<Termios>,
}

impl Screen {
    pub fn enter() -> Self {
        let original_settings = termios::tcgetattr(stdin()).ok();
        if let Some(mut settings) = original_settings.clone() {
            settings.local_modes -= LocalModes::ICANON | LocalModes::ECHO;
            let _ = termios::tcsetattr(stdin(), OptionalActions::Now, &settings);
        }
        let _ = output::write_stdout(&[ENTER_ALTERNATE_SCREEN.as_bytes(), HIDE_CURSOR.as_bytes()]);
        Self { original_settings }
    }

    /// Shows as much of `text` as fits, above a one-line footer.
    pub fn draw(&self, text: &str) -> CommandResult {
        let (rows, columns) = window_size();
        let max_lines = rows - 1;
        let text = output::escape_for_terminal(text);

        // The new frame overwrites the old one. Clearing the screen first would make it flicker.
        let mut frame = CURSOR_TO_TOP_LEFT.to_owned();
        for line in text.lines().take(max_lines) {
            frame.extend(line.chars().take(columns));
            frame.push_str(CLEAR_REST_OF_LINE);
            frame.push('\n');
        }

        let footer = match text.lines().count().saturating_sub(max_lines) {
            0 => "q quits".to_owned(),
            hidden => format!("{hidden} more do not fit; q quits"),
        };
        frame += &format!("{DIM}{footer}{RESET_STYLE}{CLEAR_REST_OF_SCREEN}");
        output::write_stdout(&[frame.as_bytes()])
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = output::write_stdout(&[SHOW_CURSOR.as_bytes(), LEAVE_ALTERNATE_SCREEN.as_bytes()]);
        if let Some(settings) = &self.original_settings {
            let _ = termios::tcsetattr(stdin(), OptionalActions::Now, settings);
        }
    }
}

/// The terminal's rows and columns. There are always at least two rows.
fn window_size() -> (usize, usize) {
    match termios::tcgetwinsize(stdout()) {
        Ok(size) if size.ws_row > 1 => (usize::from(size.ws_row), usize::from(size.ws_col)),
        _ => FALLBACK_SIZE,
    }
}
