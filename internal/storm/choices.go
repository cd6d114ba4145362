package storm

import (
	"math/rand/v2"
	"time"
)

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

// A weighted is a choice that is made as often as its weight says.
type weighted[T any] struct {
	name   string
	weight int
	do     T
}

func draw[T any](random *rand.Rand, choices []weighted[T]) weighted[T] {
	total := 0
	for _, c := range choices {
		total += c.weight
	}
	at, left := 0, random.IntN(total)
	for ; left >= choices[at].weight; at++ {
		left -= choices[at].weight
	}
	return choices[at]
}
