package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/backup"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// backedUp is the outcome of a backup.
type backedUp struct {
	Values  int64 `json:"values"`
	Bytes   int64 `json:"bytes"`
	Damaged int64 `json:"damaged"`
}

func backupCommand() *cobra.Command {
	var agent agentFlags
	command := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the key-value data to a file",
		Long: `Save the key-value data of a running agent, or of its cluster, to FILE, or with "-" to standard output.

Reads and writes go on meanwhile. FILE is replaced only once the new backup is whole.`,
		Example: "  lscache backup values.gz\n  docker compose exec -T lscache lscache backup - > values.gz",
		Args:    cobra.ExactArgs(1),
	}
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		if args[0] == "-" && isTerminal(command.OutOrStdout()) {
			return usagef("a backup is not text: name a file, or redirect the output")
		}
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		var saved backedUp
		write := func(target io.Writer) error { return saved.export(command.Context(), client.Backup(), target) }
		if args[0] == "-" {
			err = write(command.OutOrStdout())
		} else if err = replaceFile(args[0], write); err == nil {
			err = out.result(saved, func() { out.line("Saved %s (%s).", counted(saved.Values, "value", "values"), size(saved.Bytes)) })
		}
		if err == nil && saved.Damaged > 0 {
			return fmt.Errorf("the backup lacks %s", counted(saved.Damaged, "damaged value", "damaged values"))
		}
		return err
	}
	return command
}

func (b *backedUp) export(ctx context.Context, client pb.BackupClient, target io.Writer) error {
	writer, err := backup.NewWriter(target)
	if err != nil {
		return err
	}
	for request := (&pb.ExportRequest{}); ; {
		page, err := client.Export(ctx, request)
		if err != nil {
			return err
		}
		b.Damaged += page.Damaged
		for _, value := range page.Values {
			if err := writer.Add(value); err != nil {
				return err
			}
			b.Values, b.Bytes = b.Values+1, b.Bytes+kv.Size(value)
		}
		if request.PageToken = page.NextPageToken; len(request.PageToken) == 0 {
			return writer.Finish()
		}
	}
}

// replaceFile leaves an earlier file as it is unless write succeeds. Only its owner can read the new one.
func replaceFile(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return usagef(`%s is not a regular file; "-" writes to standard output`, path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}
