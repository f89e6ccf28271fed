//! The integration tests, in one binary to spare link time.

mod command;
mod free_space;
mod library;
mod modes;
mod open;
mod solves;
mod stalls;
