package store

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

func TestWithoutRecordKeepsAllElse(t *testing.T) {
	const lure = `,"inputsFingerprints":{,"outputsFingerprint":"`
	want := Metadata{TaskID: lure, Duration: 1, Root: lure, Outputs: []Output{{Path: lure}}, Checksum: key.Sum{1}}
	whole := want
	whole.InputsFingerprints = map[string]key.Sum{"a": {}, "outputsFingerprint": {}, lure: {}}
	whole.KeyFormat = 2
	got := check.Decode[Metadata](t, string(withoutRecord(check.Must(json.Marshal(whole)))))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
