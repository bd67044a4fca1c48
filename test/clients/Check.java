import io.lettuce.core.RedisClient;
import io.lettuce.core.ScriptOutputType;
import java.net.URI;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import redis.clients.jedis.Jedis;

public class Check {
  static final String SCRIPT = "return redis.call('GET', KEYS[1])";

  static String show(Stream<?> values) {
    return values.map(v -> Objects.toString(v, "none")).collect(Collectors.joining(","));
  }

  public static void main(String[] args) {
    String password = System.getenv("PASSWORD");
    String url = "redis://" + (password.isEmpty() ? "" : ":" + password + "@") + "127.0.0.1:" + System.getenv("PORT");

    try (var client = RedisClient.create(url)) {
      var r = client.connect().sync();
      String key = "{lettuce" + System.getenv("RUN") + "}";
      r.set(key, "v");
      r.hset(key + "h", "f", "v");
      r.multi();
      r.incr(key + "a");
      r.incrby(key + "b", 2);
      String counts = show(r.exec().stream());
      System.out.println(String.join(" ", "Lettuce", r.get(key), Objects.toString(r.get("none"), "none"),
          show(r.mget("kv:1", key, "none").stream().map(v -> v.getValueOrElse(null))), "f=" + r.hgetall(key + "h").get("f"),
          counts, r.<String>eval(SCRIPT, ScriptOutputType.VALUE, key)));
    }

    try (var r = new Jedis(URI.create(url))) {
      String key = "{jedis" + System.getenv("RUN") + "}";
      r.set(key, "v");
      r.hset(key + "h", "f", "v");
      var transaction = r.multi();
      transaction.incr(key + "a");
      transaction.incrBy(key + "b", 2);
      String counts = show(transaction.exec().stream());
      System.out.println(String.join(" ", "Jedis", r.get(key), Objects.toString(r.get("none"), "none"),
          show(r.mget("kv:1", key, "none").stream()), "f=" + r.hgetAll(key + "h").get("f"), counts, (String) r.eval(SCRIPT, 1, key)));
    }
  }
}
