package cluster

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Inspect sums up the marker and every master.
func (c *Cluster) Inspect(ctx context.Context) (trust.Report, error) {
	report, _, err := c.inspectMasters(ctx)
	return report, err
}

func (c *Cluster) inspectMasters(ctx context.Context) (trust.Report, []trust.Master, error) {
	masters, err := c.survey(ctx)
	if err != nil {
		return trust.Report{}, nil, err
	}
	marker, err := c.ReadMarker(ctx)
	if err != nil {
		return trust.Report{}, nil, err
	}
	return trust.JudgeCluster(marker, masters), masters, nil
}

// Reset is the script reset for a cluster: it empties the masters that may have old keys, and leaves the marker
// untrusted with a ticket. It returns the masters that Open may then trust, or none if there is nothing to mend.
func (c *Cluster) Reset(ctx context.Context, epoch int64, mode trust.Reset, ticket string) ([]trust.Master, error) {
	report, masters, err := c.inspectMasters(ctx)
	if err != nil {
		return nil, err
	}
	switch trust.JudgeReset(report, masters, c.identity, epoch, mode) {
	case trust.NothingToMend:
		return nil, nil
	case trust.Fenced:
		return nil, shardconn.ErrFenced
	case trust.NotEmpty:
		return nil, shardconn.ErrNotEmpty
	case trust.SlotDisputed:
		return nil, errors.New("two of its masters claim one slot: mend the link between them, or stop the deposed one")
	case trust.Proceed:
	}

	for _, master := range trust.MastersToEmpty(report, masters, c.identity, mode) {
		if err := c.empty(ctx, master.Addr); err != nil {
			return nil, err
		}
	}
	args := script.Args(c.identity, epoch, "marker", ticket)
	return masters, script.Reset.OnMarker.Run(ctx, c.unchecked, []string{script.MarkerKey}, args...).Err()
}

func (c *Cluster) empty(ctx context.Context, addr string) error {
	client := c.options.NewClient(addr)
	defer func() { _ = client.Close() }()
	return client.FlushDBAsync(ctx).Err()
}

// Open is the script open for a cluster: it trusts the masters under a new identity, if the marker still has the ticket.
func (c *Cluster) Open(ctx context.Context, identity trust.Identity, epoch int64, ticket string, masters []trust.Master) error {
	args := script.Args(identity, epoch, ticket, trust.MarkedServers(masters))
	return script.Open.OnMarker.Run(ctx, c.unchecked, []string{script.MarkerKey}, args...).Err()
}
