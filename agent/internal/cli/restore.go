package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/backup"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// restored is the outcome of a restore.
type restored struct {
	Restored int64 `json:"restored"`
	Kept     int64 `json:"kept"`
	Expired  int64 `json:"expired"`
	Damaged  int64 `json:"damaged"`
}

func restoreCommand() *cobra.Command {
	var agent agentFlags
	var overwrite bool
	command := &cobra.Command{
		Use:   "restore FILE",
		Short: "Load key-value data from a file",
		Long: `Load key-value data into a running agent, or its cluster, from FILE, or with "-" from standard input.

FILE is a backup, or a values.db that no agent has open. All of it is checked first. Nothing is
deleted, and a value that was written since the backup stays.`,
		Example: "  lscache restore values.gz\n  lscache restore --overwrite values.gz",
		Args:    cobra.ExactArgs(1),
	}
	command.Flags().BoolVar(&overwrite, "overwrite", false, "also replace values that were written since the backup")
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		path, cleanUp, err := rereadable(args[0], command.InOrStdin())
		if err != nil {
			return err
		}
		defer cleanUp()
		if _, err := eachValue(path, kv.Check); err != nil {
			return fmt.Errorf("nothing was restored from %s: %w", args[0], err)
		}
		var done restored
		if err := done.load(command.Context(), client.Backup(), path, overwrite); err != nil {
			return fmt.Errorf("the restore is incomplete, and can be run again: %w", err)
		}
		err = out.result(done, func() {
			out.line("Restored %s. Kept %d that the store has as new or newer, and left out %d expired.",
				counted(done.Restored, "value", "values"), done.Kept, done.Expired)
		})
		if err == nil && done.Damaged > 0 {
			return fmt.Errorf("%s in the file could not be restored", counted(done.Damaged, "damaged value", "damaged values"))
		}
		return err
	}
	return command
}

// rereadable copies standard input or a pipe to a file, since a restore reads its input twice.
func rereadable(name string, source io.Reader) (path string, cleanUp func(), err error) {
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return "", nil, err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return name, func() {}, nil
		}
		source = file
	}
	copied, err := os.CreateTemp("", "lscache-restore-")
	if err != nil {
		return "", nil, fmt.Errorf("keep the input in a temporary file (TMPDIR names the folder): %w", err)
	}
	cleanUp = func() { _ = os.Remove(copied.Name()) }
	_, err = io.Copy(copied, source)
	if err = errors.Join(err, copied.Close()); err != nil {
		cleanUp()
	}
	return copied.Name(), cleanUp, err
}

// eachValue reads a backup or a store's own file, and counts the damaged values of the latter.
func eachValue(path string, take func(*pb.Value) error) (damaged int64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if err := backup.Read(file, take); !errors.Is(err, backup.ErrOtherFile) || !kv.IsFile(file) {
		return 0, err
	}
	err = kv.ReadFile(path, func(page *pb.ExportResponse) error {
		damaged += page.Damaged
		for _, value := range page.Values {
			if err := take(value); err != nil {
				return err
			}
		}
		return nil
	})
	return damaged, err
}

func (r *restored) load(ctx context.Context, client pb.BackupClient, path string, overwrite bool) (err error) {
	var values []*pb.Value
	var bytes int64
	send := func() error {
		reply, err := client.Import(ctx, &pb.ImportRequest{Values: values, Overwrite: overwrite})
		r.Restored, r.Kept, r.Expired = r.Restored+reply.GetStored(), r.Kept+reply.GetKept(), r.Expired+reply.GetExpired()
		values, bytes = nil, 0
		return err
	}
	r.Damaged, err = eachValue(path, func(value *pb.Value) error {
		if values, bytes = append(values, value), bytes+kv.Size(value); len(values) == kv.PageValues || bytes >= kv.PageBytes {
			return send()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return send()
}
