package snapshot

import (
	"encoding/binary"
	"encoding/json"
	"errors"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// What grows with the project is written as numbers and texts with their lengths.
// The rest is JSON, and the bundle is the file's last bytes as they are.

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
	body := appendText(appendText(nil, string(s.layoutHash[:])), string(s.environmentHash[:]))
	body = binary.AppendUvarint(body, uint64(len(s.record.Facts)))
	for _, fact := range s.record.Facts {
		racy := uint64(0)
		if fact.Young {
			racy = 1
		}
		body = appendText(appendText(body, fact.Path), fact.Value)
		for _, number := range [...]uint64{uint64(fact.Use), uint64(fact.Mode), fact.Owner, fact.Stamp, racy} {
			body = binary.AppendUvarint(body, number)
		}
	}
	body = appendLists(appendLists(body, s.record.Modules), s.loaded.Sources)
	if body, err = appendTasks(body, s.loaded.Tasks); err != nil {
		return nil, err
	}
	return append(appendText(appendText(nil, string(small)), string(body)), s.loaded.Bundle...), nil
}

func appendText(data []byte, text string) []byte {
	return append(binary.AppendUvarint(data, uint64(len(text))), text...)
}

func appendLists(data []byte, lists map[string][]string) []byte {
	data = binary.AppendUvarint(data, uint64(len(lists)))
	for key, list := range lists {
		data = appendList(appendText(data, key), list)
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
	data = appendCount(data, list)
	for _, text := range list {
		data = appendText(data, text)
	}
	return data
}

var errDamaged = errors.New("the snapshot is damaged")

func (s *snapshot) decode(data []byte) error {
	outer := decoder{data: data}
	small, body := outer.bytes(), outer.bytes()
	s.loaded = &protocol.Loaded{}
	if err := errors.Join(outer.err, json.Unmarshal(small, &plain{&s.record, s.loaded})); err != nil {
		return err
	}
	d := decoder{data: body, copied: string(body)}
	copy(s.layoutHash[:], d.text())
	copy(s.environmentHash[:], d.text())
	s.record.Facts = make([]record.Fact, d.length())
	for i := range s.record.Facts {
		s.record.Facts[i] = record.Fact{
			Path: d.text(), Value: d.text(),
			Use: record.Use(d.number()), Mode: uint32(d.number()), Owner: d.number(), Stamp: d.number(), Young: d.number() == 1,
		}
	}
	s.record.Modules, s.loaded.Sources, s.loaded.Bundle = d.lists(), d.lists(), data[outer.at:]
	s.loaded.Tasks = d.tasks()
	return d.err
}

// decoder returns zeros once it has failed. Its texts are all parts of copied.
type decoder struct {
	data   []byte
	copied string
	at     int
	err    error
}

func (d *decoder) number() uint64 {
	number, n := binary.Uvarint(d.data[d.at:])
	if n <= 0 || d.err != nil {
		d.err = errDamaged
		return 0
	}
	d.at += n
	return number
}

// length reads the number of things that follow, each of a byte or more.
func (d *decoder) length() int {
	length := d.number()
	if length > uint64(len(d.data)-d.at) {
		d.err = errDamaged
		return 0
	}
	return int(length)
}

func (d *decoder) bytes() []byte {
	length := d.length()
	d.at += length
	return d.data[d.at-length : d.at]
}

func (d *decoder) text() string {
	length := len(d.bytes())
	return d.copied[d.at-length : d.at]
}

func (d *decoder) lists() map[string][]string {
	count := d.length()
	lists := make(map[string][]string, count)
	for range count {
		key := d.text()
		lists[key] = d.list()
	}
	return lists
}

func (d *decoder) list() []string { return listOf(d, d.text) }

// listOf undoes appendCount, and reads the elements.
func listOf[T any](d *decoder, element func() T) []T {
	if d.number() == 0 {
		return nil
	}
	list := make([]T, d.length())
	for i := range list {
		list[i] = element()
	}
	return list
}
