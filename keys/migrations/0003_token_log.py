import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0002_any_vendor"),
    ]

    operations = [
        migrations.AddField(
            model_name="project",
            name="keeps_token_log",
            field=models.BooleanField(
                db_default=True,
                default=True,
                help_text="Who got which token, and the addresses that used each key. This is personal data. Turning it off also deletes what has been logged.",
                verbose_name="keep a token log",
            ),
        ),
        migrations.CreateModel(
            name="KeyAddress",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("address", models.GenericIPAddressField()),
                ("requests", models.PositiveBigIntegerField()),
                ("first_at", models.DateTimeField()),
                ("last_at", models.DateTimeField()),
                (
                    "key",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="addresses",
                        to="keys.apikey",
                    ),
                ),
            ],
            options={
                "ordering": ("-last_at", "-pk"),
                "constraints": [
                    models.UniqueConstraint(fields=("key", "address"), name="key_address_once")
                ],
            },
        ),
    ]
