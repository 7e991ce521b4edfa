package depkey

import (
	"strconv"
	"testing"
)

func TestFingerprintSaysWhenItsSourcesArePartial(t *testing.T) {
	var chain Fingerprint
	for i := range 2 * MaxSources {
		nearest := Source{strconv.Itoa(i), "task"}
		chain = Parse(Combine(Fingerprint{Digest: nearest.Digest, Sources: []Source{nearest}}, chain).String())
		if chain.Partial != (i >= MaxSources) || len(chain.Sources) != min(i+1, MaxSources) || chain.Sources[0] != nearest {
			t.Fatalf("after %d tasks: %+v", i+1, chain)
		}
	}
}
