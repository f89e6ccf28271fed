//! The integration tests, in one binary to spare link time.

mod accuracy;
mod command;
mod format_2;
mod free_space;
mod gradients;
mod hardware;
mod jobs;
mod library;
mod modes;
mod open;
mod physics;
mod pulses;
mod shapes;
mod solves;
mod stalls;
mod stiff;
mod sweeps;
mod walls;
