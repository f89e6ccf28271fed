//! Bounds on a function over a box, by interval arithmetic (Moore, Interval Analysis, 1966).
//! They reveal what any sampling may step over, such as a thin layer.

/// A set of axes, one bit each.
pub(crate) type Axes = u8;

/// Holds every value over a box, and perhaps more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Enclosure {
    pub low: f64,
    pub high: f64,
    /// The axes along which the value may change.
    pub varies: Axes,
    /// The axes along which it may jump.
    pub jumps: Axes,
}

impl Enclosure {
    pub fn constant(value: f64) -> Self {
        Self {
            low: value,
            high: value,
            varies: 0,
            jumps: 0,
        }
    }

    /// A function without jumps.
    pub fn smooth(low: f64, high: f64, varies: Axes) -> Self {
        let unbounded = Self {
            varies,
            ..Self::constant(0.0)
        };
        unbounded.around([low, high])
    }

    pub fn is_constant(self) -> bool {
        self.low == self.high
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// A function of this one whose extremes are among `values`. A NaN could be anything.
    #[inline(always)]
    pub fn around<const N: usize>(self, values: [f64; N]) -> Self {
        let (mut low, mut high, mut is_nan) = (values[0], values[0], false);
        for value in values {
            is_nan |= value.is_nan();
            // These are single instructions, unlike `min` and `max`.
            low = if value < low { value } else { low };
            high = if value > high { value } else { high };
        }
        if is_nan {
            (low, high) = (f64::NEG_INFINITY, f64::INFINITY);
        }
        if low == high {
            Self::constant(low)
        } else {
            Self { low, high, ..self }
        }
    }

    /// Depends on whatever either does.
    pub fn and(self, other: Self) -> Self {
        Self {
            varies: self.varies | other.varies,
            jumps: self.jumps | other.jumps,
            ..self
        }
    }

    /// Any change is a jump.
    pub fn stepped(self) -> Self {
        Self {
            jumps: self.varies,
            ..self
        }
    }
}
