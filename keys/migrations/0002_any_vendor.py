from django.db import migrations, models

import keys.models.fields


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0001_initial"),
    ]

    operations = [
        migrations.AlterField(
            model_name="apikey",
            name="permissions",
            field=keys.models.fields.TextListField(
                blank=True,
                default=list,
                help_text="The default, and the most, that a token for channels gets. WebRTC needs send.",
                verbose_name="channel permissions",
            ),
        ),
        migrations.AlterField(
            model_name="role",
            name="agents",
            field=models.JSONField(blank=True, default=list),
        ),
    ]
