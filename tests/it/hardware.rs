//! Choosing, testing and budgeting for a device.
