//! x
mod lifecycle;
