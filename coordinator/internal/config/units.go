package config

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
)

const day = 24 * time.Hour

// size accepts what a memory limit does, and stores bytes.
func size(field *int64) setter {
	return func(value any) string {
		written := text(value)
		if number, ok := value.(float64); ok {
			written = strconv.FormatFloat(number, 'f', -1, 64)
		}
		parsed, err := protocol.Limits{Memory: written}.Parse()
		if err != nil || written == "" {
			return `a size such as "10GB"`
		}
		*field = parsed.Memory
		return ""
	}
}

// duration stores milliseconds, which may also be written with a unit.
func duration(field *int, least float64) setter {
	return timeIn(time.Millisecond, "milliseconds", integer(field, least))
}

// timeIn gives count a plain number as it is, and a time such as "30s" as a number of units, rounded up.
func timeIn(unit time.Duration, units string, count setter) setter {
	return func(value any) string {
		if length, ok := shape.Milliseconds(text(value)); ok {
			return count(math.Ceil(float64(length) / float64(unit.Milliseconds())))
		}
		if _, isString := value.(string); isString {
			return "a number of " + units + `, or a time such as "30s"`
		}
		return count(value)
	}
}

// age stores milliseconds. It refuses a plain number, since taking days for milliseconds would empty the cache.
func age(field *int64) setter {
	return func(value any) string {
		written := strings.ReplaceAll(text(value), " ", "")
		length, _ := shape.Milliseconds(written)
		milliseconds := float64(length)
		for _, unit := range []string{"d", "day", "days"} {
			digits, inDays := strings.CutSuffix(written, unit)
			if days, ok := decimal(digits); inDays && ok {
				// A century is as good as no limit, and still fits in a Duration.
				milliseconds = min(days, 36_500) * float64(day.Milliseconds())
			}
		}
		if milliseconds < 1 {
			return `a time with a unit, such as "30d" or "12h"`
		}
		*field = int64(milliseconds)
		return ""
	}
}
