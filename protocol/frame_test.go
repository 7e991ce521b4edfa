package protocol

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"testing"
	"testing/iotest"

	"github.com/nadle-go/nadle/internal/check"
)

func TestFrameLayout(t *testing.T) {
	var wire bytes.Buffer
	check.NoError(t, NewWriter(&wire).Print(Output{Channel: ChannelStderr, Data: []byte("hi")}))
	if want := []byte{0, 0, 0, 3, byte(KindOutput), byte(ChannelStderr), 'h', 'i'}; !bytes.Equal(wire.Bytes(), want) {
		t.Errorf("got % x, want % x", wire.Bytes(), want)
	}
}

func TestOutputTravelsInChunks(t *testing.T) {
	var wire bytes.Buffer
	data := bytes.Repeat([]byte{0, 0xff, '\n'}, MaxChunk)
	check.NoError(t, NewWriter(&wire).Print(Output{Data: data}))
	var got []byte
	reader := NewReader(iotest.OneByteReader(&wire))
	for range 3 {
		frame, _ := reader.Read()
		output, err := frame.Output()
		if err != nil || len(output.Data) != MaxChunk {
			t.Fatalf("a chunk of %d bytes, %v", len(output.Data), err)
		}
		got = append(got, output.Data...)
	}
	if _, err := reader.Read(); !errors.Is(err, io.EOF) || !bytes.Equal(got, data) {
		t.Errorf("the data changed, or did not end: %v", err)
	}
}

func TestAFalseLengthCostsNoMemory(t *testing.T) {
	for header, want := range map[string]error{
		"\xff\xff\xff\xff\x01": ErrTooLarge,
		"\x04\x00\x00\x01\x01": ErrTooLarge,
		"\x04\x00\x00\x00\x01": io.ErrUnexpectedEOF,
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := NewReader(bytes.NewBufferString(header)).Read()
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, want) || spent > 1<<20 {
			t.Errorf("% x: %v after %d bytes, want %v", header, err, spent, want)
		}
	}
}

// FuzzReader checks that the frames read from any bytes encode to those same bytes.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		"", "\x00\x00", "\x00\x00\x00\x00\x0b", "\x00\x00\x00\x02\x29{}\x00\x00\x00\x02\x25\x09x",
		"\x00\x00\x00\x09\x25\x00", "\xff\xff\xff\xff\xff",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var again bytes.Buffer
		reader, writer := NewReader(bytes.NewReader(wire)), NewWriter(&again)
		for {
			frame, err := reader.Read()
			if err != nil {
				if whole := again.Len() == len(wire); !bytes.HasPrefix(wire, again.Bytes()) || errors.Is(err, io.EOF) != whole {
					t.Fatalf("% x came back as % x, ending in %v", wire, again.Bytes(), err)
				}
				return
			}
			if output, err := frame.Output(); err == nil && output.Channel > ChannelDebug {
				t.Fatalf("channel %d was accepted", output.Channel)
			}
			check.NoError(t, writer.Write(frame.Kind, frame.Payload))
		}
	})
}
