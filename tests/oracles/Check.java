import java.io.FileInputStream;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import org.bouncycastle.openpgp.PGPPublicKeyRing;
import org.bouncycastle.openpgp.PGPSignature;
import org.bouncycastle.openpgp.PGPSignatureList;
import org.bouncycastle.openpgp.PGPUtil;
import org.bouncycastle.openpgp.bc.BcPGPObjectFactory;
import org.bouncycastle.openpgp.operator.bc.BcPGPContentVerifierBuilderProvider;

/** Checks a signature with Bouncy Castle: {@code Check CERTIFICATE SIGNATURE SUBJECT}. */
public final class Check {
    private Check() {}

    public static void main(String[] arguments) throws Exception {
        PGPPublicKeyRing certificate = (PGPPublicKeyRing) first(arguments[0]);
        PGPSignature signature = ((PGPSignatureList) first(arguments[1])).get(0);
        signature.init(new BcPGPContentVerifierBuilderProvider(), certificate.getPublicKey(signature.getKeyID()));
        signature.update(Files.readAllBytes(Path.of(arguments[2])));
        System.out.printf("%s 0x%02x%n", signature.verify() ? "good" : "bad", signature.getSignatureType());
    }

    private static Object first(String path) throws Exception {
        try (InputStream file = PGPUtil.getDecoderStream(new FileInputStream(path))) {
            return new BcPGPObjectFactory(file).nextObject();
        }
    }
}
