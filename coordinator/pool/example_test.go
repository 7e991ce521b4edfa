package pool_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/nadle-go/nadle/coordinator/pool"
)

// A program registers its functions, and then calls pool.Main first thing in main.
func register() {
	pool.Register("shout", func(_ context.Context, word string) (string, error) {
		fmt.Println("clearing my throat")
		if word == "" {
			os.Exit(3)
		}
		return strings.ToUpper(word), nil
	})
}

func Example() {
	ctx := context.Background()
	workers, err := pool.New(pool.Options{Workers: 2})
	if err != nil {
		log.Fatal(err)
	}
	for _, word := range []string{"ahoy", "", "avast"} {
		call, err := workers.Submit(ctx, "shout", word)
		if err != nil {
			log.Fatal(err)
		}
		result := call.Wait()
		if crash, ok := errors.AsType[*pool.CrashError](result.Err); ok {
			fmt.Printf("%q, then: %v\n", result.Stdout, crash)
		} else {
			fmt.Printf("%q, then: %s\n", result.Stdout, result.Value)
		}
	}
	if err := workers.Drain(ctx); err != nil {
		log.Fatal(err)
	}
	// Output:
	// "clearing my throat\n", then: "AHOY"
	// "clearing my throat\n", then: Its process exited with code 3 before the function returned.
	// "clearing my throat\n", then: "AVAST"
}
