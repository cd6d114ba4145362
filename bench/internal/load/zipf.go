package load

import (
	"math"
	"math/rand/v2"
)

// A zipf draws ranks from 1 to n, each with a weight of rank^-skew. Unlike [rand.Zipf] it takes a
// skew below 1.
//
// It needs no table. A point is drawn under the curve x^-skew, and stands for the nearest rank if
// it is within that rank's weight of the far end of its strip: Hörmann and Derflinger's
// rejection-inversion.
type zipf struct {
	skew float64
	// The areas that may be drawn.
	least, most float64
}

func newZipf(n int, skew float64) zipf {
	z := zipf{skew: skew}
	z.least, z.most = z.area(1.5)-1, z.area(float64(n)+0.5)
	return z
}

func (z zipf) draw(rng *rand.Rand) int {
	for {
		area := z.least + rng.Float64()*(z.most-z.least)
		rank := max(1, math.Round(power(area*(1-z.skew), 1/(1-z.skew))))
		if end := z.area(rank + 0.5); end <= z.most && area >= end-power(rank, -z.skew) {
			return int(rank)
		}
	}
}

// area is the integral of the curve up to x.
func (z zipf) area(x float64) float64 { return power(x, 1-z.skew) / (1 - z.skew) }

// power is a quicker [math.Pow], for a positive x.
func power(x, y float64) float64 { return math.Exp(y * math.Log(x)) }
