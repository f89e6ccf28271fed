//! The binary number types of sample files.

use std::fmt;

use npyz::half::f16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Float,
    Signed,
    Unsigned,
    /// IBM System/360 hexadecimal floating point.
    Ibm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dtype {
    pub kind: Kind,
    /// In bytes, from 1 to 8.
    pub size: usize,
    pub big_endian: bool,
}

impl Dtype {
    pub const FLOAT32: Self = Self {
        kind: Kind::Float,
        size: 4,
        big_endian: false,
    };

    pub fn new(kind: Kind, size: usize, big_endian: bool) -> Self {
        Self {
            kind,
            size,
            big_endian,
        }
    }

    /// NumPy's spellings, such as `float32`, `<f8` and `>i2`, and `ibm32`; little-endian unless
    /// marked `>`.
    pub fn parse(name: &str) -> Option<Self> {
        let big_endian = name.starts_with('>');
        let name = name.trim_start_matches(['<', '>', '=', '|']);
        if name == "ibm32" {
            return Some(Self::new(Kind::Ibm, 4, big_endian));
        }
        let (word, digits) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
        let kind = match word {
            "f" | "float" => Kind::Float,
            "i" | "int" => Kind::Signed,
            "u" | "uint" | "b" => Kind::Unsigned,
            _ => return None,
        };
        // NumPy counts bytes after a letter and bits after a word; Rust's `f32` counts bits.
        let size = match (word, digits) {
            ("i" | "u" | "b", "1") | ("int" | "uint", "8") => 1,
            ("f" | "i" | "u", "2") | ("float" | "int" | "uint" | "i" | "u", "16") => 2,
            ("f" | "i" | "u", "4") | (_, "32") => 4,
            ("f" | "i" | "u", "8") | (_, "64") => 8,
            _ => return None,
        };
        Some(Self::new(kind, size, big_endian))
    }

    /// The values in `bytes`, which hold a whole number of them.
    pub fn values(self, bytes: &[u8]) -> impl Iterator<Item = f64> {
        bytes
            .chunks_exact(self.size)
            .map(move |bytes| self.value(bytes))
    }

    pub fn value(self, bytes: &[u8]) -> f64 {
        let push = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, push)
        } else {
            bytes.iter().rfold(0, push)
        };
        match (self.kind, self.size) {
            (Kind::Float, 2) => f16::from_bits(bits as u16).to_f64(),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, size) => {
                let unused = 64 - 8 * size;
                ((bits << unused) as i64 >> unused) as f64
            }
            (Kind::Ibm, _) => {
                let sign = if bits >> 31 == 1 { -1.0 } else { 1.0 };
                let exponent = (bits >> 24 & 0x7f) as i32 - 64;
                sign * (bits & 0xff_ffff) as f64 * 2_f64.powi(4 * exponent - 24)
            }
        }
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = if self.big_endian { "big" } else { "little" };
        let kind = match self.kind {
            Kind::Float => "float",
            Kind::Signed => "int",
            Kind::Unsigned => "uint",
            Kind::Ibm => "IBM float",
        };
        write!(f, "{order}-endian {kind}{}", 8 * self.size)
    }
}
