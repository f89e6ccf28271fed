//! Failures to stage, so that tests can see how the command takes them.

/// From `WH_GPU_FAULT`, which only builds with the `faults` feature read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    /// At this read-back.
    LoseDevice(u64),
    Panic(u64),
    /// The submission of this number never runs, and no error is raised.
    DropSubmission(u32),
    NoF64,
    OutOfMemory,
    /// Any adapter passes for a discrete GPU.
    PoseAsHardware,
    RefuseToOpen,
    RejectShaders,
}

impl Fault {
    pub fn from_environment() -> Option<Self> {
        if !cfg!(feature = "faults") {
            return None;
        }
        let name = std::env::var("WH_GPU_FAULT").ok()?;
        match name.split_once(':').unwrap_or((&name, "")) {
            ("lose-device", at) => at.parse().ok().map(Self::LoseDevice),
            ("panic", at) => at.parse().ok().map(Self::Panic),
            ("drop-submission", at) => at.parse().ok().map(Self::DropSubmission),
            ("no-f64", _) => Some(Self::NoF64),
            ("out-of-memory", _) => Some(Self::OutOfMemory),
            ("pose-as-hardware", _) => Some(Self::PoseAsHardware),
            ("refuse-to-open", _) => Some(Self::RefuseToOpen),
            ("reject-shaders", _) => Some(Self::RejectShaders),
            _ => None,
        }
    }

    /// `auto` tries only hardware, so the failures that it should survive are staged on that.
    pub fn poses_as_hardware(self) -> bool {
        matches!(
            self,
            Self::PoseAsHardware | Self::RefuseToOpen | Self::RejectShaders
        )
    }
}
