use std::f64::consts::PI;

use super::*;

fn parse(text: &str) -> Result<Formula> {
    Formula::parse("medium.speed", text, &["x", "y"])
}

#[test]
fn values_match_rust_arithmetic() {
    let (x, y) = (3.0_f64, -0.5_f64);
    for (text, expected) in [
        ("-x^2", -9.0),
        ("-2^2", -4.0),
        ("(-x)^3", -27.0),
        ("2^x^2", 512.0),
        ("2**-x", 0.125),
        ("x^(1+1)*2", 18.0),
        ("x^(y+2)", x.powf(1.5)),
        ("1 - x - y", -1.5),
        ("12/x/2", 2.0),
        ("1 + 2*x", 7.0),
        ("x*-y", 1.5),
        (" 1.5e3 + .5 +\n 2.E-1 − 1", 1499.7),
        ("sin(pi*y) + log(e)", 0.0),
        ("atan2(y, x)", y.atan2(x)),
        ("tanh(x/2)*exp(-y^2)", (x / 2.0).tanh() * (-y * y).exp()),
        ("min(4, x, y, 7) + max(x, 1)", 2.5),
        ("mod(y, 2)", 1.5),
        ("sign(y) + sign(x - 3) + step(x - 3) + step(y)", 0.0),
        ("clamp(x, 0, 2)", 2.0),
        ("smoothstep(2, 6, x)", 0.15625),
        ("1500 + 500*(x > 2) + 100*(y >= 0)", 2000.0),
        ("x < 1 && y < 0 || x == 1 + 2", 1.0),
        ("if(y < 0, π, sqrt(y))", PI),
    ] {
        let value = parse(text).unwrap().eval(&[x, y, 9.0]);
        assert!((value - expected).abs() < 1e-12, "{text} gave {value}");
    }
}

#[test]
fn constants_are_folded() {
    assert_eq!(
        parse("2*pi*max(1, 2^2)").unwrap().constant(),
        Some(8.0 * PI)
    );
    assert_eq!(parse("1 + 0*x").unwrap().constant(), None);
}

#[test]
fn no_function_hides_a_nan() {
    for text in [
        "min(@, 1)",
        "max(1, @)",
        "step(@)",
        "@ < 1",
        "if(@, 1, 2)",
        "clamp(@, 0, 1)",
    ] {
        let formula = parse(&text.replace('@', "sqrt(x)")).unwrap();
        assert!(formula.eval(&[-1.0, 0.0]).is_nan(), "{text}");
    }
}

#[test]
fn errors_give_key_cause_and_position() {
    for (text, cause, position) in [
        ("", "found the end", 1),
        ("2x", "needs `*`", 2),
        ("π + z", "unknown name `z`", 5),
        ("1 + sqr(x)", "did you mean `sqrt`", 5),
        ("sin x", "`(` after `sin`", 5),
        ("(x + 1", "or `)`", 7),
        ("x + 1)", "found `)`", 6),
        ("1,5", "decimal mark", 2),
        ("1.2.3", "not a finite number", 1),
        ("1e999", "not a finite number", 1),
        ("atan2(x)", "takes 2 arguments, not 1", 1),
        ("min(x)", "takes 2 arguments, not 1", 1),
        ("0 < x < 1", "do not chain", 7),
    ] {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.starts_with("medium.speed: "), "{message}");
        assert!(message.contains(cause), "{message}");
        assert!(
            message.contains(&format!("character {position} ")),
            "{message}"
        );
    }
}

#[test]
fn limits_hold_and_are_reachable() {
    let nested = |opening: &str, n| format!("{}x{}", opening.repeat(n), ")".repeat(n));
    assert_eq!(parse(&nested("x+(", 63)).unwrap().eval(&[1.0]), 64.0);
    assert_eq!(parse(&["x"; 5000].join("+")).unwrap().eval(&[1.0]), 5000.0);
    for text in [
        nested("(", 64),
        nested("x+x*(", 40),
        "-".repeat(9000),
        "x^".repeat(4000),
        ["x"; 5001].join("+"),
    ] {
        assert!(
            parse(&text)
                .unwrap_err()
                .to_string()
                .contains("the limit is")
        );
    }
}
