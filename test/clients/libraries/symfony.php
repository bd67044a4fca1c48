<?php
// Symfony's cache, tags, locks and sessions, on phpredis. See test/proxy_libraries_test.go.

require 'Symfony/Component/Cache/autoload.php';
require 'Symfony/Component/HttpFoundation/autoload.php';
require 'Symfony/Component/Lock/autoload.php';
require __DIR__ . '/steps.php';

use Symfony\Component\Cache\Adapter\{AdapterInterface, RedisAdapter, RedisTagAwareAdapter, TagAwareAdapter};
use Symfony\Component\HttpFoundation\Session\Storage\Handler\RedisSessionHandler;
use Symfony\Component\Lock\{LockFactory, Store\RedisStore};

function connect(int $port): Redis
{
    return RedisAdapter::createConnection("redis://127.0.0.1:$port");
}

// An adapter tells only its logger why a call failed.
function logged(AdapterInterface $adapter): AdapterInterface
{
    $adapter->setLogger(new class extends Psr\Log\AbstractLogger {
        public function log($level, $message, array $context = []): void
        {
            if ($level !== 'info') {
                show('error', $message);
            }
        }
    });
    return $adapter;
}

class Pool
{
    public function __construct(protected AdapterInterface $pool)
    {
    }

    protected function fill(string $prefix, string $value, array $tags = []): bool
    {
        foreach ($this->pool->getItems(keys($prefix)) as $item) {
            $item->set($value)->expiresAfter(HOUR);
            $this->pool->saveDeferred($tags ? $item->tag($tags) : $item);
        }
        return $this->pool->commit();
    }

    protected function hits(string $prefix): array
    {
        $values = array_map(fn ($item) => $item->get(), iterator_to_array($this->pool->getItems(keys($prefix))));
        ksort($values);
        return array_filter($values);
    }

    public function leave(int $round): void
    {
        $this->fill('kept', "round $round");
        $this->fill("unread$round", "round $round");
    }

    public function recall(int $round): void
    {
        show('kept', $this->hits('kept'));
        show('cleared a round ago', $this->hits('unread' . ($round - 2)));
    }

    public function work(int $round): void
    {
        $pool = $this->pool;
        show('save', $pool->save($pool->getItem('user')->set(['name' => 'Ann'])));
        show('getItem', [$pool->getItem('user')->get(), $pool->getItem('nobody')->isHit()]);
        show('hasItem', [$pool->hasItem('user'), $pool->hasItem('nobody')]);
        show('get', [$pool->get('lazy', fn () => 'first'), $pool->get('lazy', fn () => 'second')]);
        show('expire', [$pool->save($pool->getItem('lazy')->expiresAfter(-1)), $pool->hasItem('lazy')]);
        show('commit', [$this->fill('many', 'one of many'), $this->hits('many')]);
        show('deleteItem', [$pool->deleteItem('user'), $pool->hasItem('user')]);
        show('deleteItems', [$pool->deleteItems(array_slice(keys('many'), 3)), $this->hits('many')]);
        show('clear a prefix', [$pool->clear('many'), $this->hits('many'), $pool->hasItem('kept.0')]);
        show('clear', [$pool->clear(), $this->hits('kept')]);
    }
}

class TaggedPool extends Pool
{
    public function leave(int $round): void
    {
        parent::leave($round);
        $this->fill('red', "round $round", ['red', 'colours']);
        $this->fill('blue', "round $round", ['blue', 'colours']);
    }

    public function work(int $round): void
    {
        show('invalidate a tag', [$this->pool->invalidateTags(['red']), $this->hits('red'), $this->hits('blue')]);
        show('invalidate tags', [$this->pool->invalidateTags(['colours', 'unused']), $this->hits('blue')]);
        parent::work($round);
    }
}

class Locks
{
    private array $held;

    public function __construct(private LockFactory $factory)
    {
    }

    private function lock(string $name)
    {
        return $this->factory->createLock($name, HOUR, false);
    }

    public function leave(int $round): void
    {
        $this->held = array_map($this->lock(...), keys("round $round"));
        array_walk($this->held, fn ($lock) => $lock->acquire());
    }

    public function recall(int $round): void
    {
        $names = keys('round ' . ($round - 1));
        show('kept', array_filter($names, fn ($name) => !$this->lock($name)->acquire()));
    }

    public function work(int $round): void
    {
        foreach ($this->held as $lock) {
            $lock->refresh();
            $before = $lock->isAcquired();
            $lock->release();
            show('release', [$before, $lock->isAcquired()]);
        }
        $name = "shared $round";
        show('shared', [$this->lock($name)->acquireRead(), $this->lock($name)->acquireRead(), $this->lock($name)->acquire()]);
    }
}

class Sessions
{
    public function __construct(private Redis $redis)
    {
    }

    // A handler remembers what it has read, so each request has its own.
    private function handler(): RedisSessionHandler
    {
        $handler = new RedisSessionHandler($this->redis);
        $handler->open('', 'session');
        return $handler;
    }

    public function leave(int $round): void
    {
        foreach (keys('id') as $id) {
            $this->handler()->write($id, "round $round");
        }
    }

    public function recall(int $round): void
    {
        show('kept', array_map(fn ($id) => $this->handler()->read($id), array_slice(keys('id'), 0, 6)));
    }

    public function work(int $round): void
    {
        foreach (array_slice(keys('id'), 6) as $id) {
            show('touch', [$this->handler()->updateTimestamp($id, ''), $this->handler()->validateId($id), $this->handler()->read($id)]);
            show('logged out', [$this->handler()->destroy($id), $this->handler()->validateId($id)]);
        }
    }
}

// There is no browser to send a cookie to.
ini_set('session.use_cookies', '0');

serve([
    'symfony' => fn ($port) => new Pool(logged(new RedisAdapter(connect($port)))),
    'symfony-namespace' => fn ($port) => new Pool(logged(new RedisAdapter(connect($port), 'shop'))),
    // By default it trusts what it knows of a tag for 0.15 s, which would make the transcript depend on time.
    'symfony-tags' => fn ($port) => new TaggedPool(new TagAwareAdapter(logged(new RedisAdapter(connect($port), 'tags')), null, 0)),
    'symfony-redis-tags' => fn ($port) => new TaggedPool(logged(new RedisTagAwareAdapter(connect($port), 'tagged'))),
    'symfony-locks' => fn ($port) => new Locks(new LockFactory(new RedisStore(connect($port)))),
    'symfony-sessions' => fn ($port) => new Sessions(connect($port)),
]);
