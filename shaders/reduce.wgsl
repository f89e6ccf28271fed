{# Ends a kernel whose invocations hold `sum_<mode>_<column>`: each workgroup writes its totals,
   and the host adds those in f64. #}
    {% for c in range(columns) %}{% for m in range(modes) %}
    shared_sums[{{ c * modes + m }} * WORKGROUP + i32(lane)] = sum_{{ m }}_{{ c }};
    {% endfor %}{% endfor %}
    workgroupBarrier();
    for (var k = i32(lane); k < {{ modes * columns }}; k += WORKGROUP) {
        var total = quad();
        for (var j = k * WORKGROUP; j < (k + 1) * WORKGROUP; j += 4) {
            total += quad(shared_sums[j], shared_sums[j + 1], shared_sums[j + 2], shared_sums[j + 3]);
        }
        let row = result_row + k % {{ modes }};
        let sum_index = (column + k / {{ modes }}) * params.modes + row;
        if flat_group(group) < params.groups && row < params.modes {
            partials[params.first_partial + sum_index * params.groups + flat_group(group)] =
                (total.x + total.y) + (total.z + total.w);
        }
    }
