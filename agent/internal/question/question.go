// Package question sends a question to the attached plugins, and waits for the first answer.
package question

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Each question costs every Traefik some work.
const maxOpen = 16

// ErrTooMany refuses a question past the limit.
var ErrTooMany = errors.New("too many requests are being explained at once; try again in a moment")

// Open is the questions that wait for an answer. Its zero value is empty.
type Open struct {
	mu      sync.Mutex
	answers map[string]chan *pb.Reading
}

// Ask calls send once, and waits until ctx ends.
func (o *Open) Ask(ctx context.Context, question *pb.Question, send func(*pb.WatchResponse)) (*pb.Reading, error) {
	question = proto.CloneOf(question)
	question.Id = rand.Text()
	answer, err := o.open(question.Id)
	if err != nil {
		return nil, err
	}
	defer o.close(question.Id)
	send(&pb.WatchResponse{Question: question})
	select {
	case reading := <-answer:
		return reading, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (o *Open) open(id string) (<-chan *pb.Reading, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.answers) >= maxOpen {
		return nil, ErrTooMany
	}
	if o.answers == nil {
		o.answers = map[string]chan *pb.Reading{}
	}
	o.answers[id] = make(chan *pb.Reading, 1)
	return o.answers[id], nil
}

func (o *Open) close(id string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.answers, id)
}

// Deliver never waits. It drops an answer that comes late, or after another Traefik's.
func (o *Open) Deliver(readings []*pb.Reading) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, reading := range readings {
		select {
		case o.answers[reading.Id] <- reading:
		default:
		}
	}
}
