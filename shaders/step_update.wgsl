{# Ends a step at `entry` of `own_column`, given its `level_now` and c·Lu as `pull`. #}
        {
            let old = next[({{ own_column }}) * params.next_stride + entry];
            var change = {{ pull }};
            {% for k in range(forces) %}
            change += params.scalars[1][{{ k }}] * force{{ k }}[({{ own_column }}) * params.force{{ k }}_stride + entry];
            {% endfor %}
            var level = (factors.x * {{ level_now }} + factors.y * old) + change;
            {% if damped %}
            level += loss * (old - level);
            {% endif %}
            next[({{ own_column }}) * params.next_stride + entry] = level;
            {% for k in range(filters) %}
            filter{{ k }}[({{ own_column }}) * params.filter{{ k }}_stride + entry] +=
                weights{{ k }}.x * old + weights{{ k }}.y * {{ level_now }} + weights{{ k }}.z * level;
            {% endfor %}
        }
