package main

import (
	"testing"
	"time"
)

func TestASIGTERMRepeatsOneThatHasJustCome(t *testing.T) {
	now := time.Now()
	for name, c := range map[string]struct {
		last         time.Time
		joined, want bool
	}{
		"the first":              {},
		"the first to a machine": {joined: true},
		"at once":                {last: now.Add(-time.Millisecond), want: true},
		"later":                  {last: now.Add(-time.Second)},
		"later to a machine":     {last: now.Add(-time.Second), joined: true, want: true},
	} {
		if got := repeats(c.last, now, c.joined); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
