{% include "prelude" %}
// y = keep·y + weight ∘ (a·x0) + b·x1, with scalars[column] = (a, b, keep, 0).

struct Params {
    len: i32,
    y_stride: i32,
    x0_stride: i32,
    x1_stride: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> y: array<quad>;
{% for k in range(terms) %}
@group(0) @binding({{ 2 + k }}) var<storage, read> x{{ k }}: array<quad>;
{% endfor %}
{% if weighted %}
@group(0) @binding(4) var<storage, read> weight: array<quad>;
{% endif %}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = i32(group.z);
    let scale = params.scalars[column];
    let first = flat_group(group) * WORKGROUP * {{ span }} + i32(lane);
    let end = min(first + WORKGROUP * {{ span }}, params.len);
    for (var i = first; i < end; i += WORKGROUP) {
        var sum = quad();
        {% if terms > 0 %}
        sum = scale.x * x0[column * params.x0_stride + i]{% if weighted %} * weight[i]{% endif %};
        {% endif %}
        {% if terms > 1 %}
        sum += scale.y * x1[column * params.x1_stride + i];
        {% endif %}
        {% if keeps %}
        sum += scale.z * y[column * params.y_stride + i];
        {% endif %}
        y[column * params.y_stride + i] = sum;
    }
}
