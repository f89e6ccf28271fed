{# The matched layer's filters, for fitted.wgsl. #}
@group(0) @binding(9) var<storage, read_write> states: array<quad>;

// The trapezoid rule for y′ + rate·y = x, three times, each with one state: y = state + gain·x.
// `timing` holds the filters' half step and shift.
fn stretched(second: quad, first: quad, sigma: quad, slope: quad, timing: quad, state: i32, run: i32) -> quad {
    let loss = (sigma + timing.y) * timing.x;
    let inverse = 1 / (1 + loss);
    let gain = timing.x * inverse;
    let keep = (1 - loss) * inverse;
    var result = second;
    {% for k in range(3) %}
    {
        let pushed = gain * {% if loop.first %}first{% else %}result{% endif %};
        let output = states[state + {{ k }} * run] + pushed;
        states[state + {{ k }} * run] = keep * output + pushed;
        result -= {% if loop.first %}slope{% else %}sigma{% endif %} * output;
    }
    {% endfor %}
    return result;
}
