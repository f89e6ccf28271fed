//! SIMD registers behind one trait, chosen at run time.

use crate::device::real::Real;

#[derive(Clone, Copy)]
pub(crate) enum Half {
    Low,
    High,
}

/// `COUNT` divides `ROW_ALIGN`, except under [`run_widest`], where it may be twice that. A value
/// must only be made where one of those has chosen its type.
pub(crate) trait Lanes<T>: Copy {
    const COUNT: usize;

    fn splat(value: T) -> Self;
    /// # Safety
    /// `COUNT` values must be readable at `from`.
    unsafe fn load(from: *const T) -> Self;
    /// # Safety
    /// `COUNT` values must be writable at `to`.
    unsafe fn store(self, to: *mut T);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// self · factor + sum
    fn mul_add(self, factor: Self, sum: Self) -> Self;
    fn negated(self) -> Self;

    /// The registers 1, 2, … entries before and after `at`, up to 6.
    ///
    /// # Safety
    /// 16 values must be readable before `at`, and after the register there.
    #[inline(always)]
    unsafe fn beside<const R: usize>(at: *const T) -> [[Self; 2]; R] {
        unsafe {
            let mut pairs = [[Self::load(at); 2]; R];
            for (d, pair) in (1..).zip(&mut pairs) {
                *pair = [Self::load(at.sub(d)), Self::load(at.add(d))];
            }
            pairs
        }
    }

    /// `ROW_ALIGN` values as one half, with zeros in the other.
    ///
    /// # Safety
    /// They must be readable, and `COUNT` must be twice as many.
    unsafe fn load_half(_: *const T, _: Half) -> Self {
        unreachable!("only the widest registers have halves")
    }

    /// # Safety
    /// Likewise.
    unsafe fn store_half(self, _: *mut T, _: Half) {
        unreachable!("only the widest registers have halves")
    }
}

/// The sum of the lanes.
#[inline(always)]
pub(super) fn total<T: Real, L: Lanes<T>>(value: L) -> T {
    const MOST: usize = 8;
    const {
        assert!(
            L::COUNT <= MOST,
            "this sum is written for eight lanes or fewer"
        )
    };
    let mut lanes = [T::default(); MOST];
    // SAFETY: the array has room, or this does not compile.
    unsafe { value.store(lanes.as_mut_ptr()) };
    let [mut a, mut b, mut c, mut d, e, f, g, h] = lanes;
    if L::COUNT > 4 {
        (a, b, c, d) = (a + e, b + f, c + g, d + h);
    }
    (a + c) + (b + d)
}

/// A loop written once for any lanes. It checks its extents as it starts, or its constructor has.
///
/// `run` and all that it calls on lanes must be `#[inline(always)]` and free of closures, or they
/// are compiled without the chosen instructions.
pub(super) trait Kernel<T> {
    fn run<L: Lanes<T>>(self);
}

/// Columns that are taken together, to share each coefficient.
pub(super) const GROUP: usize = 4;

/// A kernel over `C` columns.
pub(super) struct Wide<K, const C: usize>(pub K);

pub(crate) trait Simd: Real {
    #[cfg(target_arch = "x86_64")]
    type Avx: Lanes<Self>;
    /// Only f32 gets the kernels that are slow to compile.
    const IS_SINGLE: bool = size_of::<Self>() == 4;
    #[cfg(target_arch = "x86_64")]
    type Avx512: Lanes<Self>;
}

macro_rules! portable {
    ($($name:ident $op:tt),*) => {$(
        #[inline(always)]
        fn $name(self, b: Self) -> Self {
            [self[0] $op b[0], self[1] $op b[1], self[2] $op b[2], self[3] $op b[3]]
        }
    )*};
}

/// The compiler maps these to SSE2 or NEON.
impl<T: Real> Lanes<T> for [T; 4] {
    const COUNT: usize = 4;
    #[inline(always)]
    fn splat(value: T) -> Self {
        [value; 4]
    }
    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        unsafe { *from.cast() }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        unsafe { *to.cast() = self }
    }
    portable!(add +, sub -, mul *, div /);
    #[inline(always)]
    fn negated(self) -> Self {
        [-self[0], -self[1], -self[2], -self[3]]
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, sum: Self) -> Self {
        Lanes::add(Lanes::mul(self, factor), sum)
    }
}

macro_rules! avx {
    ($scalar:ty, $register:ident, $double:ty, $splat:ident, $fma:ident, $($name:ident $intrinsic:ident),*) => {
        impl Simd for $scalar {
            #[cfg(target_arch = "x86_64")]
            type Avx = std::arch::x86_64::$register;
            #[cfg(target_arch = "x86_64")]
            type Avx512 = $double;
        }

        #[cfg(target_arch = "x86_64")]
        impl Lanes<$scalar> for std::arch::x86_64::$register {
            const COUNT: usize = 32 / size_of::<$scalar>();
            #[inline(always)]
            fn splat(value: $scalar) -> Self {
                unsafe { std::arch::x86_64::$splat(value) }
            }
            #[inline(always)]
            unsafe fn load(from: *const $scalar) -> Self {
                unsafe { std::mem::transmute(*from.cast::<[$scalar; 32 / size_of::<$scalar>()]>()) }
            }
            #[inline(always)]
            unsafe fn store(self, to: *mut $scalar) {
                unsafe { *to.cast() = std::mem::transmute::<Self, [$scalar; 32 / size_of::<$scalar>()]>(self) }
            }
            #[inline(always)]
            fn mul_add(self, factor: Self, sum: Self) -> Self {
                unsafe { std::arch::x86_64::$fma(self, factor, sum) }
            }
            #[inline(always)]
            fn negated(self) -> Self {
                Lanes::sub(Self::splat(-0.0), self)
            }
            $(
                #[inline(always)]
                fn $name(self, other: Self) -> Self {
                    unsafe { std::arch::x86_64::$intrinsic(self, other) }
                }
            )*
        }
    };
}
avx!(f32, __m256, std::arch::x86_64::__m512, _mm256_set1_ps, _mm256_fmadd_ps, add _mm256_add_ps, sub _mm256_sub_ps, mul _mm256_mul_ps, div _mm256_div_ps);
avx!(f64, __m256d, std::arch::x86_64::__m256d, _mm256_set1_pd, _mm256_fmadd_pd, add _mm256_add_pd, sub _mm256_sub_pd, mul _mm256_mul_pd, div _mm256_div_pd);

/// Hints that `address`, which may be any, will soon be read.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
}

/// The same address. Compilers would otherwise take it apart, and add each offset to its base anew.
#[inline(always)]
pub(super) fn opaque<T>(address: *const T) -> *const T {
    #[cfg(target_arch = "x86_64")]
    {
        let mut bits = address.expose_provenance();
        // SAFETY: there is no instruction.
        unsafe {
            std::arch::asm!("/* {0} */", inout(reg) bits, options(pure, nomem, nostack, preserves_flags));
        }
        std::ptr::with_exposed_provenance(bits)
    }
    #[cfg(not(target_arch = "x86_64"))]
    address
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
pub(super) enum Instructions {
    Portable,
    /// With FMA.
    Avx2,
    Avx512,
}

/// The best that the processor has, unless `WH_GPU_SIMD` is `portable` or `avx2`.
pub(super) fn instructions() -> Instructions {
    #[cfg(target_arch = "x86_64")]
    {
        static BEST: std::sync::LazyLock<Instructions> = std::sync::LazyLock::new(|| {
            let choice = std::env::var_os("WH_GPU_SIMD").unwrap_or_default();
            if !(is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"))
                || choice == "portable"
            {
                Instructions::Portable
            } else if !(is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl"))
                || choice == "avx2"
            {
                Instructions::Avx2
            } else {
                Instructions::Avx512
            }
        });
        *BEST
    }
    #[cfg(not(target_arch = "x86_64"))]
    Instructions::Portable
}

/// Without this, each register that a kernel spills may cross a cache line.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn run_aligned<T: Real, L: Lanes<T>>(kernel: impl Kernel<T>) {
    std::hint::black_box(&L::splat(T::default()));
    kernel.run::<L>()
}

/// As [`run`], with sixteen lanes of f32 where they divide rows of `pitch` entries.
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn run_widest<T: Simd, K: Kernel<T>>(kernel: K, pitch: usize) {
    #[cfg(target_arch = "x86_64")]
    if const { T::IS_SINGLE } && pitch.is_multiple_of(T::Avx512::COUNT) {
        #[target_feature(enable = "avx2,fma,avx512f,avx512vl")]
        fn with_avx512<T: Simd, K: Kernel<T>>(kernel: K) {
            run_aligned::<T, T::Avx512>(kernel)
        }
        #[target_feature(enable = "avx2,fma")]
        fn with_pairs<T: Simd, K: Kernel<T>>(kernel: K) {
            run_aligned::<T, super::pair::Pair<T::Avx>>(kernel)
        }
        // SAFETY: the processor has these features.
        match instructions() {
            Instructions::Avx512 => return unsafe { with_avx512(kernel) },
            Instructions::Avx2 => return unsafe { with_pairs(kernel) },
            Instructions::Portable => {}
        }
    }
    run(kernel)
}

/// Runs a kernel on AVX2 if the processor has that.
pub(super) fn run<T: Simd, K: Kernel<T>>(kernel: K) {
    #[cfg(target_arch = "x86_64")]
    if instructions() >= Instructions::Avx2 {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx<T: Simd, K: Kernel<T>>(kernel: K) {
            run_aligned::<T, T::Avx>(kernel)
        }
        // SAFETY: the processor has these features.
        return unsafe { with_avx(kernel) };
    }
    kernel.run::<[T; 4]>()
}

/// Runs a kernel over one column or a [`GROUP`].
pub(super) fn run_wide<T: Simd, K>(kernel: K, columns: usize)
where
    Wide<K, 1>: Kernel<T>,
    Wide<K, GROUP>: Kernel<T>,
{
    if columns == GROUP {
        run(Wide::<_, GROUP>(kernel))
    } else {
        run(Wide::<_, 1>(kernel))
    }
}

/// Flushes subnormals to zero on this thread while it lives. A wave front trails a long tail of
/// them, and many x86 processors are a hundred times slower on those.
pub(super) struct FlushSubnormals {
    #[cfg(target_arch = "x86_64")]
    saved: u32,
}

impl FlushSubnormals {
    pub fn new() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            const FLUSH_INPUTS_AND_RESULTS: u32 = 0x8040;
            let mut saved = 0u32;
            // SAFETY: only the treatment of subnormals changes, and `drop` restores it.
            unsafe {
                std::arch::asm!("stmxcsr [{}]", in(reg) &mut saved);
                std::arch::asm!("ldmxcsr [{}]", in(reg) &(saved | FLUSH_INPUTS_AND_RESULTS));
            }
            Self { saved }
        }
        #[cfg(not(target_arch = "x86_64"))]
        Self {}
    }
}

impl Drop for FlushSubnormals {
    fn drop(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: restores the state that `new` saved.
        unsafe {
            std::arch::asm!("ldmxcsr [{}]", in(reg) &self.saved);
        }
    }
}
