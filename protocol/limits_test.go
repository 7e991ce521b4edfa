package protocol

import (
	"testing"
	"time"
)

func TestLimits(t *testing.T) {
	for limits, want := range map[Limits]Usage{
		{}:                                {},
		{Memory: "200MB", CPU: "30s"}:     {200 << 20, 30 * time.Second},
		{Memory: "1.5 GiB", CPU: "1m30s"}: {3 << 29, 90 * time.Second},
		{Memory: "4096", CPU: "250"}:      {4096, 250 * time.Millisecond},
		{Memory: "64k", Processes: 64}:    {Memory: 64 << 10},
	} {
		if got, err := limits.Parse(); err != nil || got != want {
			t.Errorf("%+v: got %+v, %v", limits, got, err)
		}
	}
	for _, limits := range []Limits{
		{Memory: "lots"}, {Memory: "0MB"}, {Memory: "-1"}, {Memory: "5bm"}, {Memory: "nan"}, {Memory: "1e30"},
		{CPU: "soon"}, {CPU: "0s"}, {Processes: -1},
	} {
		if _, err := limits.Parse(); err == nil {
			t.Errorf("%+v was accepted", limits)
		}
	}
}
