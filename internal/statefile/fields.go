package statefile

import (
	"encoding/binary"
	"errors"
)

// ErrDamaged means that the data ends in the middle of a field.
var ErrDamaged = errors.New("the state file is damaged")

// AppendText appends texts, each after its length. A number is appended with binary.AppendUvarint.
func AppendText[T ~string | ~[]byte](data []byte, texts ...T) []byte {
	for _, text := range texts {
		data = append(binary.AppendUvarint(data, uint64(len(text))), text...)
	}
	return data
}

// AppendPath appends one of a sorted list of paths, as the length of what it shares with the one before, and the rest.
func AppendPath(data []byte, previous, path string) []byte {
	shared := 0
	for shared < min(len(previous), len(path)) && previous[shared] == path[shared] {
		shared++
	}
	return AppendText(binary.AppendUvarint(data, uint64(shared)), path[shared:])
}

// Decoder reads numbers and texts in the order in which they were appended. Once Err is set, it returns zeros.
type Decoder struct {
	Err  error
	data []byte
	// text is a copy of data that all returned strings share, so that they cost one allocation.
	text string
	at   int
}

// NewDecoder returns a Decoder at the start of data.
func NewDecoder(data []byte) *Decoder { return &Decoder{data: data} }

// Rest returns the bytes that have not been read.
func (d *Decoder) Rest() []byte { return d.data[d.at:] }

// Number reads an unsigned varint.
func (d *Decoder) Number() uint64 {
	number, n := binary.Uvarint(d.Rest())
	if n <= 0 || d.Err != nil {
		d.Err = ErrDamaged
		return 0
	}
	d.at += n
	return number
}

// Length reads a count of items that each take a byte or more, and refuses one that the rest cannot hold.
func (d *Decoder) Length() int {
	length := d.Number()
	if length > uint64(len(d.Rest())) {
		d.Err = ErrDamaged
		return 0
	}
	return int(length)
}

// Bytes reads what AppendText appended, without a copy.
func (d *Decoder) Bytes() []byte {
	length := d.Length()
	d.at += length
	return d.data[d.at-length : d.at : d.at]
}

// Text reads what AppendText appended.
func (d *Decoder) Text() string {
	if d.text == "" {
		d.text = string(d.data)
	}
	length := len(d.Bytes())
	return d.text[d.at-length : d.at]
}

// Path reads what AppendPath appended.
func (d *Decoder) Path(previous string) string {
	shared := min(d.Number(), uint64(len(previous)))
	return previous[:shared] + string(d.Bytes())
}
