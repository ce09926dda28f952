package kvtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	clients        = 6
	callsPerClient = 120
)

type call struct {
	method string
	data   string
}

// register models one key. Its state is the data, or "" for no value.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		switch c := input.(call); c.method {
		case "get":
			return output == state, state
		case "delete":
			return output == (state != ""), ""
		default:
			return true, c.data
		}
	},
}

// Linearizable checks a history of concurrent calls on one key, spread over the services.
func Linearizable(t *testing.T, services ...pb.KeyValueServer) {
	var clock atomic.Int64
	var group sync.WaitGroup
	histories := make([][]porcupine.Operation, clients)
	for client := range clients {
		group.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			methods := []string{"get", "get", "get", "get", "set", "defer", "defer", "delete"}
			for i := range callsPerClient {
				input := call{methods[random.IntN(len(methods))], fmt.Sprint(client, "-", i)}
				began := clock.Add(1)
				output, err := perform(t.Context(), services[client%len(services)], input)
				if err != nil {
					t.Errorf("%v: %v", input, err)
					return
				}
				histories[client] = append(histories[client],
					porcupine.Operation{ClientId: client, Input: input, Call: began, Output: output, Return: clock.Add(1)})
			}
		})
	}
	group.Wait()
	if !t.Failed() && !porcupine.CheckOperations(register, slices.Concat(histories...)) {
		t.Fatal("the history is not linearizable")
	}
}

func perform(ctx context.Context, service pb.KeyValueServer, c call) (any, error) {
	const key = "/register"
	switch c.method {
	case "get":
		response, err := service.Get(ctx, &pb.GetValueRequest{Middleware: "app", Key: key})
		return string(response.GetValue().GetData()), err
	case "delete":
		response, err := service.Delete(ctx, &pb.DeleteValueRequest{Middleware: "app", Key: key})
		return response.GetExisted(), err
	}
	_, err := service.Set(ctx, &pb.SetValueRequest{Value: Value(key, c.data), Deferred: c.method == "defer"})
	return nil, err
}
