{% include "prelude" %}
// Adds the rim's share of L to a step whose interior is done: x is the current level and y the new.
// The scalars are those of step.wgsl.

struct Params {
    rows: i32,
    first_row: i32,
    end_row: i32,
    x_stride: i32,
    y_stride: i32,
    filter0_stride: i32,
    filter1_stride: i32,
    @align(128) scalars: Scalars,
}

{% for k in range(filters) %}
@group(0) @binding({{ 5 + k }}) var<storage, read_write> filter{{ k }}: array<real>;
{% endfor %}
{% if relaxes %}
@group(0) @binding(7) var<storage, read> jacobi: array<real>;
{% elif damped %}
@group(0) @binding(7) var<storage, read> damping: array<real>;
{% endif %}
{% include "sparse_row" %}
    let factor = params.scalars[0].z{% if relaxes %} * jacobi[i]{% elif damped %} * (1 - damping[i]){% endif %};
    {% for c in range(columns) %}
    y[(column + {{ c }}) * params.y_stride + i] += factor * sum{{ c }};
    {% for k in range(filters) %}
    filter{{ k }}[(column + {{ c }}) * params.filter{{ k }}_stride + i] += params.scalars[{{ 2 + k }}].z * factor * sum{{ c }};
    {% endfor %}
    {% endfor %}
}
