package index

import (
	"slices"
	"testing"
)

func TestAnyDamageToAnIndexIsNoticed(t *testing.T) {
	data := (&Index{Fingerprint: "f", Files: []State{{Path: "out", Role: Output}, {Path: "src/a", Racy: true}}}).encode()
	if !new(Index).decode(data) {
		t.Fatal("an intact index cannot be read")
	}
	for i := 1; i < len(data); i++ {
		flipped := slices.Clone(data)
		flipped[i] ^= 1
		if new(Index).decode(flipped) || new(Index).decode(data[:i]) {
			t.Fatalf("damage at byte %d goes unnoticed", i)
		}
	}
}
