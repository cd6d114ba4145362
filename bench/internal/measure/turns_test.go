package measure

import (
	"fmt"
	"slices"
	"testing"
)

func TestCasesTakeTurnsAtGoingFirst(t *testing.T) {
	var order string
	results, err := InTurn([]string{"a", "b", "c"}, 3, func(c string, round int) (string, error) {
		order += c
		return fmt.Sprint(c, round), nil
	})
	if got := Of("b", results); err != nil || order != "abcbcacab" || !slices.Equal(got, []string{"b0", "b1", "b2"}) {
		t.Errorf("ran %s, and got %v for b, with the error %v", order, got, err)
	}
}
