-- The built-in view that shows each curve of `lmfdb` under the LMFDB's own column names.
CREATE VIEW lmfdb_details AS
SELECT label, curve,
    label AS lmfdb_label,
    isogeny_class AS lmfdb_iso,
    -- The letters of a class are the digits of its number in base 26, with a = 0.
    (ascii(substr(code, 4, 1)) - 97 + 26 * (ascii(substr(code, 3, 1)) - 97)
        + 676 * (ascii(substr(code, 2, 1)) - 97) + 17576 * (ascii(code) - 97))::BIGINT AS iso_nlabel,
    substr(label, length(isogeny_class) + 1)::BIGINT AS lmfdb_number,
    cremona_label AS clabel,
    conductor, rank, rank_source, root_number,
    ainvs(curve) AS ainvs,
    discriminant(curve) AS discriminant,
    abs(discriminant(curve)) AS absd,
    sign(discriminant(curve)) AS signd,
    j_invariant(curve) AS jinv,
    cm_discriminant(curve) AS cm,
    bad_primes(curve) AS bad_primes,
    is_squarefree(conductor) AS semistable,
    torsion_order AS torsion,
    torsion_structure(curve) AS torsion_structure,
    tamagawa_product(curve) AS tamagawa_product,
    array_length(isogenous_curves(curve))::BIGINT AS class_size,
    faltings_height(curve) AS faltings_height,
    gens,
    regulator(curve, gens) AS regulator,
    real_period(curve) AS real_period,
    l_leading(curve) AS special_value,
    analytic_sha(curve, gens) AS sha_an,
    round(analytic_sha(curve, gens))::BIGINT AS sha
FROM (
    SELECT label, cremona_label, isogeny_class, curve, conductor, rank, rank_source, root_number,
        torsion_order,
        lpad(split_part(isogeny_class, '.', 2), 4, 'a') AS code,
        CASE WHEN rank = 0 THEN '[]' ELSE lmfdb_generators(curve) END AS gens
    FROM lmfdb)
