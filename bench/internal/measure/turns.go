package measure

import "fmt"

// InTurn runs a round of each case, one right after the other, so many times over. The
// cases take turns at going first, since tables grow and a shared machine's speed drifts.
func InTurn[C comparable, R any](cases []C, rounds int, run func(c C, round int) (R, error)) ([]map[C]R, error) {
	results := make([]map[C]R, rounds)
	for round := range results {
		results[round] = map[C]R{}
		for i := range cases {
			c := cases[(round+i)%len(cases)]
			result, err := run(c, round)
			if err != nil {
				return nil, fmt.Errorf("%v: %w", c, err)
			}
			results[round][c] = result
		}
	}
	return results, nil
}

// Of returns the rounds of one case, out of what [InTurn] has returned.
func Of[C comparable, R any](c C, results []map[C]R) []R {
	rounds := make([]R, len(results))
	for i, result := range results {
		rounds[i] = result[c]
	}
	return rounds
}
