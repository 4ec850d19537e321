package model_test

import (
	"testing"

	"github.com/psfpd/psfpd/internal/model"
)

func TestRankByDrops(t *testing.T) {
	stats := map[byte]model.DropStats{
		'a': {},
		'b': {Total: 5},
		'c': {Dropping: true, Total: 1},
		'd': {Total: 900},
		'e': {Dropping: true, Rate: 10, Total: 10},
		'f': {Dropping: true, Rate: 10, Total: 20},
		'g': {},
	}
	for order, want := range map[model.DropOrder]string{model.InputOrder: "cefbdag", model.HighestRateFirst: "fecdbag"} {
		got := model.RankByDrops([]byte("abcdefg"), func(name byte) model.DropStats { return stats[name] }, order)
		if string(got) != want {
			t.Errorf("order %d: got %s, want %s", order, got, want)
		}
	}
}
