package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/cxstore/cxstore/client"
)

// dial connects to the server that the environment names, and creates a context.
func dial(ctx context.Context) (*client.Client, client.ContextID) {
	c, err := client.Dial(ctx, os.Getenv("CXSTORE_ADDR"), client.Options{Tag: "example"})
	if err != nil {
		log.Fatal(err)
	}
	head, err := c.Create(ctx)
	if err != nil {
		log.Fatal(err)
	}
	return c, head.Context
}

func note(text string) client.Content {
	return client.Content{Type: "example.Note", TypeVersion: 1, Payload: []byte(text)}
}

func Example() {
	ctx := context.Background()
	c, err := client.Dial(ctx, os.Getenv("CXSTORE_ADDR"), client.Options{Tag: "my-agent"})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	head, err := c.Create(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for _, text := range []string{"What is a bucket?", "A place for objects."} {
		if _, err := c.Append(ctx, head.Context, client.Content{Type: "example.Note", Payload: []byte(text)}); err != nil {
			log.Fatal(err)
		}
	}
	for turn, err := range c.History(ctx, head.Context, 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d: %s\n", turn.Depth, turn.Payload)
	}
	// Output:
	// 0: What is a bucket?
	// 1: A place for objects.
}

func ExampleClient_Commit() {
	ctx := context.Background()
	c, _ := dial(ctx)
	defer c.Close()

	// The first write to a name creates its context.
	_, err := c.Commit(ctx, client.Step{
		Name: "thread-42",
		Head: new(client.TurnID(0)), // start afresh, if it exists
		Turns: []client.NewTurn{
			{Content: client.JSON("openai.Item", []byte(`{"role": "user", "content": "Hi"}`))},
			{Content: client.JSON("openai.Item", []byte(`{"role": "user", "content": "Oops"}`))},
		},
		Set: client.Change{Title: new("Greeting"), Attributes: []byte(`{"user": "u7"}`)},
	})
	if err != nil {
		log.Fatal(err)
	}
	thread, err := c.Lookup(ctx, "thread-42")
	if err != nil {
		log.Fatal(err)
	}
	if _, err := c.Rewind(ctx, thread, 1); err != nil {
		log.Fatal(err)
	}
	for turn, err := range c.History(ctx, thread.Context, 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s\n", turn.Payload)
	}
	for found, err := range c.Contexts(ctx, client.Listing{Order: client.ByID, Where: `attributes.user = "u7"`}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(found.Name, found.Title)
	}
	// Output:
	// {"role": "user", "content": "Hi"}
	// thread-42 Greeting
}

func ExampleClient_AppendBatch() {
	ctx := context.Background()
	c, id := dial(ctx)
	defer c.Close()

	// Both workers have seen an empty context. Only the first may go on from it.
	for _, worker := range []string{"first", "second"} {
		_, err := c.AppendBatch(ctx, id, []client.Content{note("tool call"), note("tool result")}, client.IfHead(0))
		switch {
		case errors.Is(err, client.ErrHeadMoved):
			fmt.Println(worker, "must read again")
		case err != nil:
			log.Fatal(err)
		default:
			fmt.Println(worker, "stored both turns")
		}
	}
	// Output:
	// first stored both turns
	// second must read again
}

func ExampleClient_Before() {
	ctx := context.Background()
	c, id := dial(ctx)
	defer c.Close()
	if _, err := c.AppendBatch(ctx, id, []client.Content{note("a"), note("b"), note("c"), note("d")}); err != nil {
		log.Fatal(err)
	}

	page, err := c.Last(ctx, id, 2)
	for err == nil && len(page) > 0 {
		fmt.Printf("%s %s\n", page[0].Payload, page[1].Payload)
		page, err = c.Before(ctx, page[0].ID, 2)
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// c d
	// a b
}

func ExampleClient_Subscribe() {
	ctx := context.Background()
	c, id := dial(ctx)
	defer c.Close()
	if _, err := c.Append(ctx, id, note("before")); err != nil {
		log.Fatal(err)
	}

	var chain []string // a copy of the context
	for event, err := range c.Subscribe(ctx, client.Subscription{Context: id}) {
		if err != nil {
			log.Fatal(err)
		}
		switch event := event.(type) {
		case client.Turn:
			chain = append(chain, string(event.Payload))
		case client.HeadMoved:
			chain = chain[:event.Keep]
		case client.Live:
			fmt.Println("caught up:", chain)
			if _, err := c.Append(ctx, id, note("after")); err != nil {
				log.Fatal(err)
			}
		}
		if len(chain) == 2 {
			break
		}
	}
	fmt.Println(chain)
	// Output:
	// caught up: [before]
	// [before after]
}

func ExampleClient_OpenStream() {
	ctx := context.Background()
	c, id := dial(ctx)
	defer c.Close()

	stream, err := c.OpenStream(ctx, id, "example.Note")
	if err != nil {
		log.Fatal(err)
	}
	defer stream.Close() // abandons it, unless it was committed
	answer := ""
	for _, token := range []string{"A place ", "for objects."} {
		answer += token
		if _, err := fmt.Fprint(stream, token); err != nil { // subscribers see it now
			log.Print(err)
		}
	}
	head, err := stream.Commit(note(answer))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("stored at depth", head.Depth)
	// Output: stored at depth 0
}
