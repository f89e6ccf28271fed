{% include "prelude" %}
// One time step of a wide stencil on a box, fused with its matched layer and with the filter
// (`Step` and `Fitted` give the formulas, and `States` the layer's layout).
//
// An invocation owns a tile of rows × quads, and marches it through the slabs with their
// neighbours in registers. The first four scalars are those of step.wgsl.

// Origins are those of slab 0, whichever slabs are bound.
struct Params {
    origin: i32,
    first_slab: i32,
    end_slab: i32,
    rows: i32,
    pitch: i32,
    march: i32,
    strip: i32,
    last_node: i32,
    shift: i32,
    edges0: i32,
    edges1: i32,
    edges2: i32,
    folds0: i32,
    folds1: i32,
    lines0: i32,
    lines1: i32,
    lines2: i32,
    current_stride: i32,
    next_stride: i32,
    force0_stride: i32,
    force1_stride: i32,
    filter0_stride: i32,
    filter1_stride: i32,
    states_stride: i32,
    states_origin: i32,
    slab_states0: i32,
    slab_states1: i32,
    slab_states2: i32,
    row_run: i32,
    has_gaps: i32,
    @align(128) scalars: Scalars,
}

// Each axis's factor; then 0 where only the layer's imaginary part is wanted, else 1.
const FACTORS = 4;
// The filters' half step and shift; the signs of a row's images past its two ends.
const SUNDRY = 5;
const TAPS = 6;

// The weight and the shift, laid out like a vector. The resistances of each axis, continued past its
// ends. Then two kinds of table:
// - folds: for any index of a slab or row, the node that stands there and its sign;
// - lines: for a slab or row, 1 if it holds unknowns, its place in the layer, and the layer's two
//   factors. A quad along a row has a quad of each. The place is the number of earlier indices with
//   states; for an index with none, −1 less that.
@group(0) @binding(1) var<storage, read> coefficients: array<quad>;
{% include "step_bindings" %}
{% if layer == "stepped" %}{% include "matched_layer" %}{% endif %}

// A row's fold in one register: where quad `x` of its node lies in a slab, and then its sign.
fn packed(fold: vec2<real>, pitch: i32, x: i32) -> i32 {
    return 4 * (i32(fold.x) * pitch + x) + i32(fold.y) + 1;
}

fn sign_of(packed_fold: i32) -> real {
    return real((packed_fold & 3) - 1);
}

{# Names count from the farthest neighbour behind, so that they hold no minus sign. #}
{% set width = 4 * tile_quads %}
{% set carries = loading == "carried" %}
{% set carries_edges = resistive and carries %}

{# Declares `name<r>_<k>` for the entries `ks` of a row, where k = radius is in quad `start`. A
   software adapter pays for each entry that it loads. #}
{% macro load_entries(name, r, buffer, start, ks) %}
    {% for k in ks %}
        {% set n = (k - radius + 8) // 4 - 2 %}
        {% set lowest = radius + 4 * n %}
        {% set is_whole = lowest in ks and lowest + 3 in ks %}
        {% if is_whole and k == lowest %}
            let {{ name }}_quad{{ r }}_{{ k }} = {{ buffer }}[{{ start }} + {{ n }}];
        {% endif %}
            var {{ name }}{{ r }}_{{ k }} = {% if is_whole %}{{ name }}_quad{{ r }}_{{ lowest }}{% else %}{{ buffer }}[{{ start }} + {{ n }}]{% endif %}[{{ k - lowest }}];
    {% endfor %}
{% endmacro %}
{% macro along_row(name, r, q, d) -%}
quad({% for k in range(4) %}{{ name }}{{ r }}_{{ radius + 4 * q + k + d }}, {% endfor %})
{%- endmacro %}
{% macro across_slabs(r, q, index) -%}
coefficients[edges0 + ({{ index }}) * slab_stride + corner + {{ r }} * pitch + {{ q }}]
{%- endmacro %}
{% macro across_rows(n, q) -%}
coefficients[edges1 + slab * (slab_stride + {{ 2 * radius }} * pitch) + corner + {{ n - radius }} * pitch + {{ q }}]
{%- endmacro %}
{% macro other_row(n, q) -%}
sign_of(row_fold{{ n }}) * current[here + (row_fold{{ n }} >> 2u) + {{ q }}]
{%- endmacro %}
{% macro other_slab(fold, r, q) -%}
{{ fold }}.y * current[current_start + i32({{ fold }}.x) * slab_stride + (row_fold{{ radius + r }} >> 2u) + {{ q }}]
{%- endmacro %}
{% macro value(axis, r, q, d) -%}
{% if axis == 0 and carries %}slab{{ radius + d }}_{{ r }}_{{ q }}
{%- elif axis == 0 %}{{ other_slab("coefficients[folds0 + slab + " ~ d ~ "]", r, q) }}
{%- elif axis == 2 %}{{ along_row("value", r, q, d) }}
{%- elif tile_rows == 1 %}{{ other_row(radius + d, q) }}
{%- else %}row{{ radius + r + d }}_{{ q }}{% endif %}
{%- endmacro %}
{# The resistance from `d` nodes away to the next. #}
{% macro edge(axis, r, q, d) -%}
{% if axis == 2 %}{{ along_row("edge", r, q, d) }}
{%- elif axis == 0 and carries_edges %}slab_edge{{ radius + d }}_{{ r }}_{{ q }}
{%- elif axis == 0 %}{{ across_slabs(r, q, "slab + " ~ d) }}
{%- elif tile_rows == 1 %}{{ across_rows(radius + d, q) }}
{%- else %}row_edge{{ radius + r + d }}_{{ q }}{% endif %}
{%- endmacro %}
{# Loads the slab `n − radius` past `centre`, and the edges that lead to it. #}
{% macro load_slab(kind, n, centre) %}
        let slab_fold{{ n }} = coefficients[folds0 + {{ centre }} + {{ n - radius }}].xy;
        {% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
        {{ kind }} slab{{ n }}_{{ r }}_{{ q }} = {{ other_slab("slab_fold" ~ n, r, q) }};
        {% if carries_edges and n > 0 %}
        {{ kind }} slab_edge{{ n - 1 }}_{{ r }}_{{ q }} = {{ across_slabs(r, q, centre ~ " + " ~ (n - 1 - radius)) }};
        {% endif %}
        {% endfor %}{% endfor %}
{% endmacro %}
{# Replaces the values past a wall at `wall` by their images. #}
{% macro mirror(wall, direction, sign) %}
    {% for d in range(1, radius + 1) if wall + direction * d >= 0 and wall + direction * d < width + 2 * radius %}
        {% for r in range(tile_rows) %}
            value{{ r }}_{{ wall + direction * d }} = {{ sign }} * value{{ r }}_{{ wall - direction * d }};
        {% endfor %}
    {% endfor %}
{% endmacro %}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let id = flat_group(group) * WORKGROUP + i32(lane);
    {% for name in ["origin", "rows", "pitch", "march", "strip", "shift", "edges0", "edges1", "edges2", "folds0", "lines0", "row_run"] %}
    let {{ name }} = params.{{ name }};
    {% endfor %}
    let start = params.first_slab;
    let end = params.end_slab;
{% include "step_tile" %}
    let corner = row * pitch + x;
    {% if weighted and layer == "none" %}
    // Outside a room there are no unknowns, and all stays zero.
    var is_outside = params.has_gaps != 0;
    for (var slab = first_slab; is_outside && slab < end_slab; slab++) {
        {% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
        if row + {{ r }} < rows && x + {{ q }} < pitch {
            is_outside &= all(coefficients[origin + slab * slab_stride + corner + {{ r }} * pitch + {{ q }}] == quad());
        }
        {% endfor %}{% endfor %}
    }
    if is_outside {
        return;
    }
    {% endif %}
    let current_start = column * current_stride + origin;
    let axis_factors = params.scalars[FACTORS];
    let plain = axis_factors.w;
    let zero = factors.w;
    let sundry = params.scalars[SUNDRY];
    let to_last_node = params.last_node - 4 * x;
    let slab_states = vec3(params.slab_states0, params.slab_states1, params.slab_states2);
    let states_start = column * params.states_stride + params.states_origin;
    let quad_lines = params.lines2 + 4 * x;
    {% for d in range(radius) %}
    let tap{{ d + 1 }} = params.scalars[TAPS + {{ d // 4 }}][{{ d % 4 }}];
    {% endfor %}
    {% if is_3d %}
    {% for n in range(tile_rows + 2 * radius) %}
    let row_fold{{ n }} = packed(coefficients[params.folds1 + row + {{ n - radius }}].xy, pitch, x);
    {% endfor %}
    {% for r in range(tile_rows) %}
    let row_line{{ r }} = coefficients[params.lines1 + row + {{ r }}];
    {% endfor %}
    {% else %}
    let row_fold{{ radius }} = packed(vec2(0, 1), pitch, x);
    {% endif %}
    {% for q in range(tile_quads) %}
    let quad_mask{{ q }} = coefficients[quad_lines + {{ 4 * q }}];
    let quad_place{{ q }} = i32(coefficients[quad_lines + {{ 4 * q + 1 }}].x);
    {% endfor %}
    {% for n in range(2 * radius) if carries %}
{{ load_slab("var", n, "first_slab") }}
    {% endfor %}

    for (var slab = first_slab; slab < end_slab; slab++) {
        let here = current_start + slab * slab_stride;
        let slab_line = coefficients[lines0 + slab];
        let slab_place = i32(slab_line.y);
        let own_states = states_start + slab * (slab_states.y + slab_states.z) + max(slab_place, -1 - slab_place) * slab_states.x;
{{ load_slab("let", 2 * radius if carries else radius, "slab") }}
        {% for n in range(tile_rows + 2 * radius) if tile_rows > 1 %}{% for q in range(tile_quads) %}
        {% if n >= radius and n < radius + tile_rows %}
        let row{{ n }}_{{ q }} = slab{{ radius }}_{{ n - radius }}_{{ q }}{% if n > radius %} * sign_of(row_fold{{ n }}){% endif %};
        {% else %}
        let row{{ n }}_{{ q }} = {{ other_row(n, q) }};
        {% endif %}
        {% if resistive and n + 1 < tile_rows + 2 * radius %}
        let row_edge{{ n }}_{{ q }} = {{ across_rows(n, q) }};
        {% endif %}
        {% endfor %}{% endfor %}

        {% for r in range(tile_rows) %}
        let row_entry{{ r }} = here + (row_fold{{ radius + r }} >> 2u);
{{ load_entries("value", r, "current", "row_entry" ~ r, range(radius)) }}
{{ load_entries("value", r, "current", "row_entry" ~ r, range(radius + width, 2 * radius + width)) }}
        {% for k in range(width) %}
        var value{{ r }}_{{ radius + k }} = slab{{ radius }}_{{ r }}_{{ k // 4 }}[{{ k % 4 }}];
        {% endfor %}
        {% endfor %}
        {% for _ in range(reflections) %}
        {% for before in range(0, radius, width) %}
        if x == {{ before // 4 }} {
{{ mirror(radius - before, -1, "sundry.z") }}
        }
        {% endfor %}
        if to_last_node < {{ width + radius - 1 }} {
            {% for distance in range(width + radius - 1) %}
            if to_last_node == {{ distance }} {
{{ mirror(radius + distance, 1, "sundry.w") }}
            }
            {% endfor %}
        }
        {% endfor %}

        {% for r in range(tile_rows) %}
        if row + {{ r }} < rows {
            {% if resistive %}
            let row_edges = edges2 + (slab * rows + row + {{ r }}) * (pitch + {{ 2 * edge_margin }}) + x;
{{ load_entries("edge", r, "coefficients", "row_edges", range(width + 2 * radius - 1)) }}
            {% endif %}
            {% for q in range(tile_quads) %}
            if x + {{ q }} < pitch {
                let entry = origin + slab * slab_stride + corner + {{ r }} * pitch + {{ q }};
                let u = slab{{ radius }}_{{ r }}_{{ q }};
                var lu = quad();
                {# The row comes first, which frees its registers. #}
                {% for axis in axes | reverse %}
                {
                    var second = quad();
                    var first = quad();
                    {% if resistive %}
                    let own_edge = {{ edge(axis, r, q, 0) }};
                    var behind = quad();
                    var ahead = own_edge;
                    {% endif %}
                    {% for d in range(1, radius + 1) %}
                    {
                        let low = {{ value(axis, r, q, -d) }};
                        let high = {{ value(axis, r, q, d) }};
                        {% if resistive %}
                        behind += {{ edge(axis, r, q, -d) }};
                        {% if d > 1 %}
                        ahead += {{ edge(axis, r, q, d - 1) }};
                        {% endif %}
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
                    let state = own_states + slab_states.y + slab_states.z + 3 * (row + {{ r }}) * pitch + x + {{ q }};
                    {% elif axis == 1 %}
                    let place = i32(row_line{{ r }}.y);
                    let state = own_states + 3 * place * pitch + x + {{ q }};
                    {% else %}
                    let place = quad_place{{ q }};
                    let state = own_states + slab_states.y + 3 * (row + {{ r }}) * row_run + (place >> 2u);
                    {% endif %}
                    if place < 0 {
                        // Were `first` needed only in the layer, a compiler would sum it there, and
                        // hold every neighbour in registers until then.
                        second = plain * second + zero * first;
                    } else {
                        {% if axis == 2 %}
                        let sigma = coefficients[quad_lines + {{ 4 * q + 2 }}];
                        let slope = coefficients[quad_lines + {{ 4 * q + 3 }}];
                        {% else %}
                        let sigma = quad({{ ["slab_line", "row_line" ~ r][axis] }}.z);
                        let slope = quad({{ ["slab_line", "row_line" ~ r][axis] }}.w);
                        {% endif %}
                        {% if resistive %}
                        first /= own_edge;
                        {% endif %}
                        {% if layer == "stepped" %}
                        second = stretched(second, first, sigma, slope, sundry, state, {{ "row_run" if axis == 2 else "pitch" }});
                        {% else %}
                        second = sigma * second + slope * first;
                        {% endif %}
                    }
                    {% endif %}
                    lu += axis_factors[{{ axis }}] * second;
                }
                {% endfor %}
                {% if weighted %}
                lu *= coefficients[entry];
                {% else %}
                lu *= quad_mask{{ q }} * (slab_line.x{% if is_3d %} * row_line{{ r }}.x{% endif %});
                {% endif %}
                {% if shifted %}
                lu -= plain * coefficients[shift + entry] * u;
                {% endif %}
                {% if layer == "none" %}
                lu *= plain;
                {% endif %}
                {% if damped %}
                let loss = damping[entry];
                {% endif %}
                {% with own_column = "column", level_now = "u", pull = "factors.z * lu" %}{% include "step_update" %}{% endwith %}
            }
            {% endfor %}
        }
        {% endfor %}
        {% for n in range(2 * radius) if carries %}{% for r in range(tile_rows) %}{% for q in range(tile_quads) %}
        slab{{ n }}_{{ r }}_{{ q }} = slab{{ n + 1 }}_{{ r }}_{{ q }};
        {% if carries_edges and n > 0 %}
        slab_edge{{ n - 1 }}_{{ r }}_{{ q }} = slab_edge{{ n }}_{{ r }}_{{ q }};
        {% endif %}
        {% endfor %}{% endfor %}{% endfor %}
    }
}
