-- Draws the murmuration density of the curves ordered by height. docs/sums.md defines it.

SELECT * FROM plot('murmuration-height-16.png',
    (SELECT * FROM murmuration((SELECT * FROM height_curves(2^16)), bins => 100)),
    kind => 'line', x => 'x', y => 'density', x_label => 'p/N',
    title => 'The 5,042 curves of height up to 2^16');

-- All the curves of this height would need some 10^14 traces, so this takes those of small conductor.
SELECT * FROM plot('murmuration-height-28.png',
    (SELECT * FROM murmuration((SELECT * FROM height_curves(2^28) WHERE conductor <= 2^18), bins => 200)),
    kind => 'line', x => 'x', y => 'density', x_label => 'p/N',
    title => 'The curves of height up to 2^28 and conductor up to 2^18');
