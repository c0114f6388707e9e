-- Lists the candidates for the built-in model's training curves. The script `run` adds sieved families.

-- The numbers u and v are spread evenly over [−1, 1], and w over [0, 1], as multiples of irrationals are.
CREATE OR REPLACE VIEW draws AS
SELECT value AS n, 2 * (value * sqrt(2) % 1) - 1 AS u, 2 * (value * sqrt(3) % 1) - 1 AS v, value * sqrt(5) % 1 AS w
FROM range(1, 2100001);

-- Most random curves have a height from 10^11 to 10^15, where a descent is quickest. Half of them also
-- draw a1, a2 and a3, because a short Weierstrass model is nearly always additive at 2.
CREATE OR REPLACE TABLE candidates AS
SELECT curve, 'random' AS family FROM (
    SELECT try_curve([a1, a2, a3, (u * cbrt(height / 4))::BIGINT, (v * sqrt(height / 27))::BIGINT]) AS curve
    FROM (
        SELECT u, v, n % 2 * (n / 2 % 2) AS a1, n % 2 * (n % 3 - 1) AS a2, n % 2 * (n / 4 % 2) AS a3,
            pow(10.0::DOUBLE, CASE WHEN n <= 50000 THEN 18 + 6 * w WHEN n <= 250000 THEN 15 + 3 * w
                ELSE 11 + 4 * w END) AS height
        FROM draws))
WHERE curve IS NOT NULL;

-- Curves with torsion or complex multiplication, which random curves almost never are.
INSERT INTO candidates
SELECT curve, 'torsion' FROM (
    SELECT try_curve(CASE n % 8
        WHEN 0 THEN [0, a, 0, c, 0]
        WHEN 1 THEN [0, a + b, 0, a * b, 0]
        WHEN 2 THEN [a, 0, c, 0, 0]
        WHEN 3 THEN [a, -a * b, -a * a * b, 0, 0]
        WHEN 4 THEN [a - b, -a * b, -a * a * b, 0, 0]
        WHEN 5 THEN [a - b, -b * (a + b), -a * b * (a + b), 0, 0]
        WHEN 6 THEN [0, 0, 0, c, 0]
        ELSE [0, 0, 0, 0, c] END) AS curve
    FROM (
        SELECT n, (u * size)::BIGINT AS a, (v * size)::BIGINT AS b, (v * size * size)::BIGINT AS c
        FROM (SELECT *, pow(10.0::DOUBLE, 2.2 + 1.5 * w) AS size FROM draws WHERE n <= 40000)))
WHERE curve IS NOT NULL;

-- Quadratic twists of small curves, of which every third has a point of order 2.
INSERT INTO candidates
SELECT quadratic_twist(curve, d), 'twist' FROM (
    SELECT (sign(u) * pow(10.0::DOUBLE, 3.5 + 2.5 * w))::BIGINT AS d,
        try_curve(CASE WHEN n % 3 = 0 THEN [0, n / 3 % 19 - 9, 0, (v * 12)::BIGINT, 0]
            ELSE [n % 2, n / 2 % 3 - 1, 1, n / 6 % 11 - 5, (v * 5)::BIGINT] END) AS curve
    FROM draws WHERE n <= 50000)
WHERE curve IS NOT NULL;
