{% include "prelude" %}
// One time step of a wide stencil on a box, fused with its matched layer and with the filter
// (`Step` and `Fitted` give the formulas, and `States` the layer's layout).
//
// An invocation owns a tile of rows × quads, and marches it through the slabs with their
// neighbours in registers. The first four scalars are those of step.wgsl.

struct Params {
    origin: i32,
    first_slab: i32,
    end_slab: i32,
    rows: i32,
    pitch: i32,
    march: i32,
    tables: i32,
    coefficients_stride: i32,
    current_stride: i32,
    next_stride: i32,
    force0_stride: i32,
    force1_stride: i32,
    filter0_stride: i32,
    filter1_stride: i32,
    states_stride: i32,
    states_origin: i32,
    @align(64) scalars: Scalars,
}

// Each axis's factor; then 0 where only the layer's imaginary part is wanted, else 1.
const FACTORS = 4;
// The filters' half step and shift; the quads of a row that hold only nodes.
const SUNDRY = 5;
const TAPS = 6;
// The quads of states that a slab has for each axis; those of one run along a row.
const STATES = 8;
// Where each axis's tables start.
const FOLDS = 9;
const LINES = 10;

// The band's per-node arrays (weight, shift, resistances), then its tables.
@group(0) @binding(1) var<storage, read> coefficients: array<quad>;
{% include "step_bindings" %}
{% if layer == "stepped" %}
@group(0) @binding(9) var<storage, read_write> states: array<quad>;
{% endif %}

// For any index along an axis: the node that stands there, its sign, the edge that follows it, and
// the indices with states before it (if it has none itself, −1 less that).
fn fold(axis: i32, index: i32) -> quad {
    return coefficients[params.tables + i32(params.scalars[FOLDS][axis]) + index];
}

// For a slab or a row: the layer's two factors, and 1 if it holds unknowns. A quad along a row has
// three quads of those.
fn line(axis: i32, index: i32) -> quad {
    return coefficients[params.tables + i32(params.scalars[LINES][axis]) + index];
}

fn tap(d: i32) -> real {
    return params.scalars[TAPS + (d - 1) / 4][(d - 1) % 4];
}

{% for name, buffer, part in [["values", "current", "x"], ["edges", "coefficients", "z"]] %}
// Quad `x` of the row at `start`, which may be past its ends.
fn continued_{{ name }}(start: i32, x: i32) -> quad {
    if x >= 0 && 4 * x + 4 {% if name == "edges" %}<{% else %}<={% endif %} i32(params.scalars[SUNDRY].z) {
        return {{ buffer }}[start + x];
    }
    var result = quad();
    {% for k in range(4) %}
    {
        let folded = fold(2, 4 * x + {{ k }});
        let node = i32(folded.{{ part }});
        result[{{ k }}] = {{ buffer }}[start + (node >> 2u)][node & 3]{% if name == "values" %} * folded.y{% endif %};
    }
    {% endfor %}
    return result;
}
{% endfor %}

{% if layer == "stepped" %}
// The trapezoid rule for y′ + rate·y = x, three times, each with one state: y = state + gain·x.
fn stretched(second: quad, first: quad, sigma: quad, slope: quad, state: i32, run: i32) -> quad {
    let half_step = params.scalars[SUNDRY].x;
    let loss = (sigma + params.scalars[SUNDRY].y) * half_step;
    let inverse = 1 / (1 + loss);
    let gain = half_step * inverse;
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
{% endif %}

{# Names count from the farthest neighbour behind, so that they hold no minus sign. #}
{% set reach = (radius + 3) // 4 %}
{% set first_resistance = (1 if weighted else 0) + (1 if shifted else 0) %}
{% macro resistances(axis) %}{{ first_resistance + (axis if is_3d else axis // 2) }} * params.coefficients_stride{% endmacro %}
{% macro along_row(name, r, q, d) -%}
quad({% for k in range(4) %}{% set at = 4 * (reach + q) + k + d %}{{ name }}{{ r }}_{{ at // 4 }}[{{ at % 4 }}], {% endfor %})
{%- endmacro %}
{% macro value(axis, r, q, d) -%}
{% if axis == 0 %}slab{{ radius + d }}_{{ r }}_{{ q }}
{%- elif axis == 1 %}row{{ radius + r + d }}_{{ q }}
{%- else %}{{ along_row("value", r, q, d) }}{% endif %}
{%- endmacro %}
{# The edge from `d` nodes away to the next. #}
{% macro edge(axis, r, q, d) -%}
{% if axis == 0 %}coefficients[{{ resistances(0) }} + entry + (i32(fold(0, slab + {{ d }}).z) - slab) * slab_stride]
{%- elif axis == 1 %}coefficients[{{ resistances(1) }} + slab_start + i32(row_fold{{ radius + r + d }}.z) * params.pitch + x + {{ q }}]
{%- else %}{{ along_row("edge", r, q, d) }}{% endif %}
{%- endmacro %}
{% macro load_slab(kind, n, index) %}
        let slab_fold{{ n }} = fold(0, {{ index }}).xy;
        {% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
        {{ kind }} slab{{ n }}_{{ r }}_{{ q }} = slab_fold{{ n }}.y * current[current_start + i32(slab_fold{{ n }}.x) * slab_stride + row_start{{ radius + r }} + {{ q }}];
        {% endfor %}{% endfor %}
{% endmacro %}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let id = flat_group(group) * WORKGROUP + i32(lane);
    let across = (params.pitch + {{ tile_quads - 1 }}) / {{ tile_quads }};
    let down = (params.rows + {{ tile_rows - 1 }}) / {{ tile_rows }};
    let x = id % across * {{ tile_quads }};
    let row = id / across % down * {{ tile_rows }};
    let first_slab = params.first_slab + id / across / down * params.march;
    if first_slab >= params.end_slab {
        return;
    }
    let end_slab = min(first_slab + params.march, params.end_slab);
    let column = i32(group.z);
    let slab_stride = params.rows * params.pitch;
    let current_start = column * params.current_stride + params.origin;
    let factors = params.scalars[0];
    let plain = params.scalars[FACTORS].w;
    {% for k in range(filters) %}
    let weights{{ k }} = params.scalars[{{ 2 + k }}];
    {% endfor %}
    {% for d in range(1, radius + 1) %}
    let tap{{ d }} = tap({{ d }});
    {% endfor %}
    {% if is_3d %}
    {% for n in range(tile_rows + 2 * radius) %}
    let row_fold{{ n }} = fold(1, row + {{ n - radius }});
    let row_start{{ n }} = i32(row_fold{{ n }}.x) * params.pitch + x;
    {% endfor %}
    {% for r in range(tile_rows) %}
    let row_line{{ r }} = line(1, row + {{ r }});
    {% endfor %}
    {% else %}
    let row_start{{ radius }} = x;
    {% endif %}
    {% for q in range(tile_quads) %}
    let quad_place{{ q }} = i32(fold(2, 4 * (x + {{ q }})).w);
    let quad_mask{{ q }} = line(2, 3 * (x + {{ q }}) + 2);
    {% endfor %}
    {% for n in range(2 * radius) %}
{{ load_slab("var", n, "first_slab + " ~ (n - radius)) }}
    {% endfor %}

    for (var slab = first_slab; slab < end_slab; slab++) {
        let slab_start = params.origin + slab * slab_stride;
        let here = current_start + slab * slab_stride;
        let slab_line = line(0, slab);
        {% if layer != "none" %}
        let slab_place = i32(fold(0, slab).w);
        let sizes = vec4<i32>(params.scalars[STATES]);
        let slab_states = column * params.states_stride + params.states_origin
            + slab * (sizes.y + sizes.z) + max(slab_place, -1 - slab_place) * sizes.x;
        {% endif %}
{{ load_slab("let", 2 * radius, "slab + " ~ radius) }}
        {% for n in range(tile_rows + 2 * radius) if is_3d %}{% for q in range(tile_quads) %}
        {% if n >= radius and n < radius + tile_rows %}
        let row{{ n }}_{{ q }} = slab{{ radius }}_{{ n - radius }}_{{ q }}{% if n > radius %} * row_fold{{ n }}.y{% endif %};
        {% else %}
        let row{{ n }}_{{ q }} = row_fold{{ n }}.y * current[here + row_start{{ n }} + {{ q }}];
        {% endif %}
        {% endfor %}{% endfor %}

        {% for r in range(tile_rows) %}
        if row + {{ r }} < params.rows {
            let row_offset = (row + {{ r }}) * params.pitch;
            {% for n in range(tile_quads + 2 * reach) %}
            {% if not open_rows %}
            let value{{ r }}_{{ n }} = continued_values(here + row_offset, x + {{ n - reach }});
            {% elif n >= reach and n < reach + tile_quads %}
            let value{{ r }}_{{ n }} = slab{{ radius }}_{{ r }}_{{ n - reach }};
            {% else %}
            let value{{ r }}_{{ n }} = current[here + row_offset + x + {{ n - reach }}];
            {% endif %}
            {% if resistive %}
            let edge{{ r }}_{{ n }} = continued_edges({{ resistances(2) }} + slab_start + row_offset, x + {{ n - reach }});
            {% endif %}
            {% endfor %}
            {% for q in range(tile_quads) %}
            if x + {{ q }} < params.pitch {
                let entry = slab_start + row_offset + x + {{ q }};
                let u = slab{{ radius }}_{{ r }}_{{ q }};
                var lu = quad();
                {% for axis in axes %}
                {
                    var second = quad();
                    var first = quad();
                    var behind = quad();
                    var ahead = quad();
                    {% for d in range(1, radius + 1) %}
                    {
                        let low = {{ value(axis, r, q, -d) }};
                        let high = {{ value(axis, r, q, d) }};
                        {% if resistive %}
                        behind += {{ edge(axis, r, q, -d) }};
                        ahead += {{ edge(axis, r, q, d - 1) }};
                        second += {{ d }} * tap{{ d }} * ((low - u) / behind + (high - u) / ahead);
                        {% else %}
                        second += tap{{ d }} * ((low - u) + (high - u));
                        {% endif %}
                        {% if layer != "none" %}
                        first += {{ d / 2 }} * tap{{ d }} * (high - low);
                        {% endif %}
                    }
                    {% endfor %}
                    {% if layer != "none" %}
                    {% if axis == 0 %}
                    let place = slab_place;
                    let state = slab_states + sizes.y + sizes.z + 3 * row_offset + x + {{ q }};
                    {% elif axis == 1 %}
                    let place = i32(row_fold{{ radius + r }}.w);
                    let state = slab_states + 3 * place * params.pitch + x + {{ q }};
                    {% else %}
                    let place = quad_place{{ q }};
                    let state = slab_states + sizes.y + 3 * (row + {{ r }}) * sizes.w + place / 4;
                    {% endif %}
                    if place < 0 {
                        second *= plain;
                    } else {
                        {% if axis == 2 %}
                        let sigma = line(2, 3 * (x + {{ q }}));
                        let slope = line(2, 3 * (x + {{ q }}) + 1);
                        {% else %}
                        let sigma = quad({{ ["slab_line", "row_line" ~ r][axis] }}.x);
                        let slope = quad({{ ["slab_line", "row_line" ~ r][axis] }}.y);
                        {% endif %}
                        {% if resistive %}
                        first /= coefficients[{{ resistances(axis) }} + entry];
                        {% endif %}
                        {% if layer == "stepped" %}
                        second = stretched(second, first, sigma, slope, state, {% if axis == 2 %}sizes.w{% else %}params.pitch{% endif %});
                        {% else %}
                        second = sigma * second + slope * first;
                        {% endif %}
                    }
                    {% endif %}
                    lu += params.scalars[FACTORS][{{ axis }}] * second;
                }
                {% endfor %}
                {% if weighted %}
                lu *= coefficients[entry];
                {% else %}
                lu *= quad_mask{{ q }} * (slab_line.z{% if is_3d %} * row_line{{ r }}.z{% endif %});
                {% endif %}
                {% if shifted %}
                lu -= plain * coefficients[params.coefficients_stride + entry] * u;
                {% endif %}
                {% if damped %}
                let loss = damping[entry];
                {% endif %}
                {% with own_column = "column", level_now = "u", pull = "factors.z * lu" %}{% include "step_update" %}{% endwith %}
            }
            {% endfor %}
        }
        {% endfor %}
        {% for n in range(2 * radius) %}{% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
        slab{{ n }}_{{ r }}_{{ q }} = slab{{ n + 1 }}_{{ r }}_{{ q }};
        {% endfor %}{% endfor %}{% endfor %}
    }
}
