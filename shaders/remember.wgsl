{% include "prelude" %}
// `MemoryTerms`, with scalars[pole] = (turn, gain). Indices count entries.
struct Params {
    nodes: i32,
    current_stride: i32,
    next_stride: i32,
    states_stride: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read> current: array<real>;
@group(0) @binding(2) var<storage, read_write> next: array<real>;
@group(0) @binding(3) var<storage, read_write> states: array<real>;
@group(0) @binding(4) var<storage, read> coefficients: array<real>;
{% if listed %}
@group(0) @binding(5) var<storage, read> entries: array<i32>;
{% endif %}

const RUN = {{ run }}i;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let node = flat_group(group) * WORKGROUP + i32(lane);
    if node >= params.nodes {
        return;
    }
    let column = i32(group.z);
    let entry = {% if listed %}entries[node]{% else %}node{% endif %};
    let own = node / RUN * RUN * {{ 2 + real + complex }} + node % RUN;
    let state = column * params.states_stride + node / RUN * RUN * {{ 1 + real + 2 * complex }} + node % RUN;

    let u = current[column * params.current_stride + entry];
    let before = states[state];
    var after = next[column * params.next_stride + entry];
    var change = coefficients[own] * ((after - u) - (u - before)) + coefficients[own + RUN] * (after - before);
    {% for k in range(real + complex) %}
    {% set place = 1 + k if k < real else 1 + 2 * k - real %}
    let x{{ k }} = states[state + {{ place }} * RUN];
    {% if k < real %}
    change += coefficients[own + {{ 2 + k }} * RUN] * (params.scalars[{{ k }}].z * x{{ k }});
    {% else %}
    let y{{ k }} = states[state + {{ place + 1 }} * RUN];
    change += coefficients[own + {{ 2 + k }} * RUN] * (params.scalars[{{ k }}].z * x{{ k }} - params.scalars[{{ k }}].w * y{{ k }});
    {% endif %}
    {% endfor %}
    after -= change;

    next[column * params.next_stride + entry] = after;
    states[state] = u;
    {% for k in range(real + complex) %}
    {% set place = 1 + k if k < real else 1 + 2 * k - real %}
    {% if k < real %}
    states[state + {{ place }} * RUN] = params.scalars[{{ k }}].x * x{{ k }} + (after - before);
    {% else %}
    states[state + {{ place }} * RUN] = params.scalars[{{ k }}].x * x{{ k }} - params.scalars[{{ k }}].y * y{{ k }} + (after - before);
    states[state + {{ place + 1 }} * RUN] = params.scalars[{{ k }}].y * x{{ k }} + params.scalars[{{ k }}].x * y{{ k }};
    {% endif %}
    {% endfor %}
}
