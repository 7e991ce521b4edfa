package cluster

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
)

func TestALinkSurvivesLostRepeatedAndLatePackets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	sent := make([]byte, 8*window)
	for i := range sent {
		sent[i] = byte(random.Uint32())
	}
	from, to := newLink(func() {}), newLink(func() {})
	var got bytes.Buffer
	var late []byte
	for rest := sent; got.Len() < len(sent); {
		n := min(len(rest), random.IntN(packetData))
		if len(from.out) < window {
			_, _ = from.Write(rest[:n])
			rest = rest[n:]
		}
		packet := from.packet(packetData)
		for _, delivered := range [][]byte{packet, late, packet}[:random.IntN(4)] {
			if _, err := to.accept(delivered); err != nil && delivered != nil {
				t.Fatal(err)
			}
		}
		late = packet
		if random.IntN(2) == 0 {
			if _, err := from.accept(to.packet(packetData)); err != nil {
				t.Fatal(err)
			}
		}
		if len(to.in) > window+packetData {
			t.Fatalf("the reader holds %d bytes", len(to.in))
		}
		_, _ = io.CopyN(&got, to, int64(min(len(to.in), random.IntN(packetData/4))))
	}
	if !bytes.Equal(got.Bytes(), sent) {
		t.Error("the stream changed")
	}
	if _, err := from.accept(bytes.Repeat([]byte{0xff}, packetHeader)); err == nil {
		t.Error("an acknowledgement of what was never sent was accepted")
	}
}

func TestAnAddressIsShownWithoutCredentials(t *testing.T) {
	got := withoutCredentials("nats://ada:p@ss@one:4222,token@two,tls://three")
	if got != "nats://one:4222,two,tls://three" {
		t.Errorf("got %s", got)
	}
}
