import io.lettuce.core.ClientOptions;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisFuture;
import io.lettuce.core.TrackingArgs;
import io.lettuce.core.api.StatefulRedisConnection;
import io.lettuce.core.api.push.PushMessage;
import io.lettuce.core.codec.StringCodec;
import io.lettuce.core.output.StatusOutput;
import io.lettuce.core.protocol.ProtocolKeyword;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Scanner;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Reads through a cache that Lettuce's tracking keeps fresh, a line at a time. See test/proxy_caching_test.go.
 * Lettuce's own ClientSideCaching will not do: it misses a flush, and an invalidation that closely follows its reply.
 */
public class Lettuce {
  static final ProtocolKeyword SYNC = () -> "STOKER.SYNC".getBytes(StandardCharsets.US_ASCII);

  // An entry is here from the time of its request, so that no invalidation can come before it.
  final Map<String, RedisFuture<String>> memory = new ConcurrentHashMap<>();
  final StatefulRedisConnection<String, String> connection;

  Lettuce(RedisClient client) {
    // A new connection would not be tracked.
    client.setOptions(ClientOptions.builder().autoReconnect(false).build());
    connection = client.connect();
    connection.addListener(this::invalidate);
    connection.sync().clientTracking(TrackingArgs.Builder.enabled());
  }

  void invalidate(PushMessage push) {
    if (push.getContent(StringCodec.UTF8::decodeKey).get(1) instanceof List<?> keys) {
      keys.forEach(memory::remove);
    } else {
      memory.clear();
    }
  }

  String get(String key) throws Exception {
    return memory.computeIfAbsent(key, connection.async()::get).get();
  }

  String sync() {
    return connection.sync().dispatch(SYNC, new StatusOutput<>(StringCodec.UTF8));
  }

  public static void main(String[] args) throws Exception {
    try (var client = RedisClient.create("redis://127.0.0.1:" + args[0])) {
      var cache = new Lettuce(client);
      for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
        var words = List.of(lines.nextLine().split(" "));
        if (words.get(0).equals("sync")) {
          System.out.println(cache.sync());
        }
        for (String key : words.subList(1, words.size())) {
          System.out.println(Objects.toString(cache.get(key), "none"));
        }
        System.out.println(".");
      }
    }
  }
}
