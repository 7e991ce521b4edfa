package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Where an account demands a size for each stream, these are asked for first. The server sets that much aside.
const (
	queueBytes  = 4 << 20
	bucketBytes = 8 << 30
	// leastBytes is the size below which a stream is of no use.
	leastBytes = 256 << 10
)

// JetStream's error codes for which its client has no names.
const (
	codeNoStorage        jetstream.ErrorCode = 10047
	codeMaxBytesRequired jetstream.ErrorCode = 10113
	codeStreamTooLarge   jetstream.ErrorCode = 10122
)

// fit lowers the size of a message's data to what the server's max_payload allows, with room for headers.
func (b *Bus) fit(size int) int {
	limit := int(b.conn.MaxPayload())
	return min(size, max(limit-1<<10, limit/2, 1))
}

// createMissing sets up a new server, or one that lost its disk. What exists keeps its settings.
func (b *Bus) createMissing(ctx context.Context) error {
	err := b.createSized(ctx, b.stream, queueBytes, func(maxBytes int64) error {
		_, err := b.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: b.stream, Subjects: []string{b.subjects + ".offer.>"}, Retention: jetstream.WorkQueuePolicy,
			MaxAge: offerLife, Duplicates: time.Second, MaxMsgsPerSubject: 1, MaxBytes: maxBytes,
		})
		return err
	})
	if err != nil {
		return err
	}
	return b.createSized(ctx, "OBJ_"+b.stream, bucketBytes, func(maxBytes int64) error {
		config := jetstream.ObjectStoreConfig{Bucket: b.stream, TTL: objectLife, MaxBytes: maxBytes}
		_, err := b.js.CreateObjectStore(ctx, config)
		return err
	})
}

// createSized creates a stream without a size. If the account demands one, it takes at most half of the account's
// free storage, which leaves room for other projects, and halves that until the server agrees.
func (b *Bus) createSized(ctx context.Context, name string, size int64, create func(maxBytes int64) error) error {
	err := create(-1)
	if hasCode(err, codeMaxBytesRequired) {
		if _, err := b.js.Stream(ctx, name); err == nil {
			return nil
		}
		size = max(b.withinAccount(ctx, size), leastBytes)
		for err = create(size); size/2 >= leastBytes && hasCode(err, codeNoStorage, codeStreamTooLarge); err = create(size) {
			size /= 2
		}
	}
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) || errors.Is(err, jetstream.ErrBucketExists) {
		return nil
	}
	return err
}

func (b *Bus) withinAccount(ctx context.Context, size int64) int64 {
	account, err := b.js.AccountInfo(ctx)
	if err != nil {
		return size
	}
	// An account may have limits for each number of replicas. These streams have one.
	tier, tiered := account.Tiers["R1"]
	if !tiered {
		tier = account.Tier
	}
	if tier.Limits.MaxStore > 0 {
		size = min(size, (tier.Limits.MaxStore-int64(max(tier.ReservedStore, tier.Store)))/2)
	}
	if tier.Limits.StoreMaxStreamBytes > 0 {
		size = min(size, tier.Limits.StoreMaxStreamBytes)
	}
	return size
}

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	refusal, refused := errors.AsType[*jetstream.APIError](err)
	return refused && slices.Contains(codes, refusal.ErrorCode)
}
