package snapshot

import (
	"encoding/binary"
	"encoding/json"
	"errors"

	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// The parts that grow with the project are binary fields. The rest is JSON, and the bundle ends the file as it is.

type plain struct {
	Record *record.Record   `json:"record"`
	Loaded *protocol.Loaded `json:"loaded"`
}

func (s *snapshot) encode() ([]byte, error) {
	rest, loaded := s.record, *s.loaded
	rest.Facts, rest.Modules, loaded.Tasks, loaded.Sources, loaded.Bundle = nil, nil, nil, nil, nil
	small, err := json.Marshal(plain{&rest, &loaded})
	if err != nil {
		return nil, err
	}
	body := statefile.AppendText(nil, s.layoutHash[:])
	body = binary.AppendUvarint(body, uint64(len(s.record.Facts)))
	for _, fact := range s.record.Facts {
		racy := uint64(0)
		if fact.Young {
			racy = 1
		}
		body = statefile.AppendText(body, fact.Path, fact.Value)
		for _, number := range [...]uint64{uint64(fact.Use), uint64(fact.Mode), fact.Owner, fact.Stamp, racy} {
			body = binary.AppendUvarint(body, number)
		}
	}
	body = appendLists(appendLists(body, s.record.Modules), s.loaded.Sources)
	if body, err = appendTasks(body, s.loaded.Tasks); err != nil {
		return nil, err
	}
	return append(statefile.AppendText(nil, small, body), s.loaded.Bundle...), nil
}

func appendLists(data []byte, lists map[string][]string) []byte {
	data = binary.AppendUvarint(data, uint64(len(lists)))
	for key, list := range lists {
		data = appendList(statefile.AppendText(data, key), list)
	}
	return data
}

// appendCount keeps apart a list that is nil and one that is empty.
func appendCount[T any](data []byte, list []T) []byte {
	if list == nil {
		return append(data, 0)
	}
	return binary.AppendUvarint(append(data, 1), uint64(len(list)))
}

func appendList(data []byte, list []string) []byte {
	return statefile.AppendText(appendCount(data, list), list...)
}

func (s *snapshot) decode(data []byte) error {
	outer := statefile.NewDecoder(data)
	small, body := outer.Bytes(), outer.Bytes()
	s.loaded = &protocol.Loaded{}
	if err := errors.Join(outer.Err, json.Unmarshal(small, &plain{&s.record, s.loaded})); err != nil {
		return err
	}
	d := decoder{statefile.NewDecoder(body)}
	copy(s.layoutHash[:], d.Text())
	s.record.Facts = make([]record.Fact, d.Length())
	for i := range s.record.Facts {
		s.record.Facts[i] = record.Fact{
			Path: d.Text(), Value: d.Text(), Use: record.Use(d.Number()),
			Mode: uint32(d.Number()), Owner: d.Number(), Stamp: d.Number(), Young: d.Number() == 1,
		}
	}
	s.record.Modules, s.loaded.Sources, s.loaded.Bundle = d.lists(), d.lists(), outer.Rest()
	s.loaded.Tasks = d.tasks()
	return d.Err
}

type decoder struct{ *statefile.Decoder }

func (d *decoder) lists() map[string][]string {
	count := d.Length()
	lists := make(map[string][]string, count)
	for range count {
		key := d.Text()
		lists[key] = d.list()
	}
	return lists
}

func (d *decoder) list() []string { return listOf(d, d.Text) }

// listOf undoes appendCount, and reads the elements.
func listOf[T any](d *decoder, element func() T) []T {
	if d.Number() == 0 {
		return nil
	}
	list := make([]T, d.Length())
	for i := range list {
		list[i] = element()
	}
	return list
}
