//! A formula's bounds against its values.

use fastrand::Rng;

use crate::problem::{Enclosure, Formula};

/// Every operator and function, inside its domain. Each @ is an operand.
const FORMS: &str = "-@; @+@; @-@; @*@; @/y; @/(abs(@)+0.1); @^2; @^3; (abs(@)+0.1)^-1; pow(abs(@)+0.1,tanh(@)); \
    sin(@); cos(@); tan(@); asin(sin(@)); acos(cos(@)); atan(@); atan2(@,x); sinh(@); cosh(@); tanh(@); asinh(@); \
    acosh(1+abs(@)); atanh(sin(@)/2); exp(@); log(abs(@)+0.1); sqrt(abs(@)); cbrt(@); hypot(@,@); floor(@); ceil(@); \
    round(@); sign(@); step(@); mod(@,1.3); min(@,@); max(@,@); clamp(@,-1,2); smoothstep(-1,2,@); if(@,@,@); \
    if(@<@,@,@); @<=@; @>@; @>=@; @==@; @!=@; @&&@; @||@";
const LEAVES: &str = "x; y; x; y; 2; 0.5; -1";

fn parse(text: &str) -> Formula {
    Formula::parse("test", text, &["x", "y"]).unwrap()
}

fn enclose(formula: &Formula, ranges: [[f64; 2]; 2]) -> Enclosure {
    formula.enclose(&[0, 1].map(|k| Enclosure::smooth(ranges[k][0], ranges[k][1], 1 << k)))
}

fn any_formula(rng: &mut Rng, depth: usize) -> String {
    let forms = Vec::from_iter(if depth == 0 { LEAVES } else { FORMS }.split("; "));
    let mut text = String::new();
    for symbol in forms[rng.usize(..forms.len())].chars() {
        match symbol {
            '@' => text += &any_formula(rng, depth - 1),
            _ => text.push(symbol),
        }
    }
    format!("({text})")
}

#[test]
fn bounds_hold_every_value_and_name_every_axis_that_matters() {
    let mut rng = Rng::with_seed(1);
    let mut failures = Vec::new();
    for _ in 0..4000 {
        let text = any_formula(&mut rng, 2);
        let formula = parse(&text);
        let ranges = [(); 2].map(|()| {
            let low = 8.0 * rng.f64() - 4.0;
            [low, low + 6.0 * rng.f64().powi(3)]
        });
        let bounds = enclose(&formula, ranges);
        let is_sound = |at: [f64; 2]| {
            let value = formula.eval(&at);
            let slack = 1e-12 * value.abs().max(1.0);
            let is_same_along = |k: usize| {
                let mut other = at;
                other[k] = ranges[k][0];
                let other = formula.eval(&other);
                bounds.varies >> k & 1 == 1 || !other.is_finite() || (other - value).abs() <= slack
            };
            !value.is_finite()
                || bounds.low - slack <= value
                    && value <= bounds.high + slack
                    && (0..2).all(is_same_along)
        };
        if !(0..20).all(|_| is_sound(ranges.map(|[low, high]| low + (high - low) * rng.f64()))) {
            failures.push(format!("{text} over {ranges:.2?}: {bounds:?}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_jump_is_reported_along_its_own_axis_and_only_where_it_is() {
    for text in [
        "if(x < 1, 2, 3)",
        "step(x - 1)",
        "floor(x)",
        "sign(x - 1)",
        "mod(x, 1)",
        "(x >= 1) * 2",
    ] {
        let formula = parse(&format!("{text} + sin(y)"));
        let [across, beside] = [[0.9, 1.1], [1.1, 1.3]].map(|x| enclose(&formula, [x, [0.0, 1.0]]));
        assert_eq!(
            [across.jumps, across.varies, beside.jumps],
            [0b01, 0b11, 0],
            "{text}"
        );
    }
}
